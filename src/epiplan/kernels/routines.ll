; The routines that every kernel may call, in LLVM's language.
;
; A kernel is a list of instructions, each some 64-bit words: a routine's address, and then its arguments. A routine
; returns the next instruction, or null to end. A place takes two words: a slot, which holds an address, and an offset
; in bytes from there. Slot 1 is set once the last instruction is reached, so a failed check of bounds leaves it unset.

declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.fptosi.sat.i64.f64(double)
declare double @llvm.vector.reduce.fadd.v8f64(double, <8 x double>)

define private i64 @word(ptr %instruction, i64 %i) alwaysinline nounwind {
  %at = getelementptr i64, ptr %instruction, i64 %i
  %word = load i64, ptr %at
  ret i64 %word
}

define private ptr @place(ptr %instruction, ptr %slots, i64 %i) alwaysinline nounwind {
  %slot = call i64 @word(ptr %instruction, i64 %i)
  %base = call i64 @word(ptr %slots, i64 %slot)
  %j = add i64 %i, 1
  %offset = call i64 @word(ptr %instruction, i64 %j)
  %address = add i64 %base, %offset
  %place = inttoptr i64 %address to ptr
  ret ptr %place
}

; ---- Above this line is what fused loops need too.

define void @run(ptr %first, ptr %slots) nounwind {
entry:
  br label %next
next:
  %instruction = phi ptr [%first, %entry], [%following, %next]
  %routine = load ptr, ptr %instruction
  %following = call ptr %routine(ptr %instruction, ptr %slots)
  %is_done = icmp eq ptr %following, null
  br i1 %is_done, label %end, label %next
end:
  ret void
}

define ptr @finish(ptr %instruction, ptr %slots) nounwind {
  %flag = getelementptr i64, ptr %slots, i64 1
  store i64 1, ptr %flag
  ret ptr null
}

; Words to go on by, and the condition.
define ptr @jump_unless(ptr %instruction, ptr %slots) nounwind {
entry:
  %place = call ptr @place(ptr %instruction, ptr %slots, i64 2)
  %condition = load double, ptr %place
  %holds = fcmp une double %condition, 0.0
  br i1 %holds, label %stay, label %leave
stay:
  %following = getelementptr i64, ptr %instruction, i64 4
  ret ptr %following
leave:
  %target = call ptr @jump(ptr %instruction, ptr %slots)
  ret ptr %target
}

; Words to go on by.
define ptr @jump(ptr %instruction, ptr %slots) alwaysinline nounwind {
  %distance = call i64 @word(ptr %instruction, i64 1)
  %target = getelementptr i64, ptr %instruction, i64 %distance
  ret ptr %target
}

; Points a slot at a row of a table. The slot, a row's length, the last row allowed, the table, and the row.
define ptr @window(ptr %instruction, ptr %slots) nounwind {
entry:
  %index = call ptr @place(ptr %instruction, ptr %slots, i64 6)
  %number = load double, ptr %index
  %row = call i64 @llvm.fptosi.sat.i64.f64(double %number)
  %last = call i64 @word(ptr %instruction, i64 3)
  %is_inside = icmp ule i64 %row, %last
  br i1 %is_inside, label %point, label %fail
point:
  %length = call i64 @word(ptr %instruction, i64 2)
  %table = call ptr @place(ptr %instruction, ptr %slots, i64 4)
  %skipped = mul i64 %row, %length
  %start = getelementptr double, ptr %table, i64 %skipped
  %slot = call i64 @word(ptr %instruction, i64 1)
  %at = getelementptr i64, ptr %slots, i64 %slot
  store ptr %start, ptr %at
  %following = getelementptr i64, ptr %instruction, i64 8
  ret ptr %following
fail:
  ret ptr null
}

; result[i] = x[places[i]]. The sizes of the result and of x; x, the places, and the result.
define ptr @picked(ptr %instruction, ptr %slots) nounwind {
entry:
  %size = call i64 @word(ptr %instruction, i64 1)
  %width = call i64 @word(ptr %instruction, i64 2)
  %x = call ptr @place(ptr %instruction, ptr %slots, i64 3)
  %places = call ptr @place(ptr %instruction, ptr %slots, i64 5)
  %result = call ptr @place(ptr %instruction, ptr %slots, i64 7)
  br label %check
check:
  %i = phi i64 [0, %entry], [%next, %copy]
  %at = getelementptr double, ptr %places, i64 %i
  %number = load double, ptr %at
  %place = call i64 @llvm.fptosi.sat.i64.f64(double %number)
  %is_inside = icmp ult i64 %place, %width
  br i1 %is_inside, label %copy, label %fail
copy:
  %from = getelementptr double, ptr %x, i64 %place
  %value = load double, ptr %from
  %to = getelementptr double, ptr %result, i64 %i
  store double %value, ptr %to
  %next = add i64 %i, 1
  %is_done = icmp eq i64 %next, %size
  br i1 %is_done, label %end, label %check
end:
  %following = getelementptr i64, ptr %instruction, i64 9
  ret ptr %following
fail:
  ret ptr null
}

; The sum of each line. The number of lines, their length, x, and the result.
define ptr @sum(ptr %instruction, ptr %slots) nounwind {
entry:
  %lines = call i64 @word(ptr %instruction, i64 1)
  %length = call i64 @word(ptr %instruction, i64 2)
  %x = call ptr @place(ptr %instruction, ptr %slots, i64 3)
  %result = call ptr @place(ptr %instruction, ptr %slots, i64 5)
  %in_eights = and i64 %length, -8
  br label %line
line:
  %l = phi i64 [0, %entry], [%next_l, %keep]
  %own = phi ptr [%x, %entry], [%next_own, %keep]
  br label %more_eights
more_eights:
  %i = phi i64 [0, %line], [%next_i, %eight]
  %sums = phi <8 x double> [zeroinitializer, %line], [%next_sums, %eight]
  %has_eight = icmp ult i64 %i, %in_eights
  br i1 %has_eight, label %eight, label %join
eight:
  %at_i = getelementptr double, ptr %own, i64 %i
  %values = load <8 x double>, ptr %at_i, align 8
  %next_sums = fadd <8 x double> %sums, %values
  %next_i = add i64 %i, 8
  br label %more_eights
join:
  %joined = call double @llvm.vector.reduce.fadd.v8f64(double -0.0, <8 x double> %sums)
  br label %more_ones
more_ones:
  %j = phi i64 [%in_eights, %join], [%next_j, %one]
  %total = phi double [%joined, %join], [%next_total, %one]
  %has_one = icmp ult i64 %j, %length
  br i1 %has_one, label %one, label %keep
one:
  %at_j = getelementptr double, ptr %own, i64 %j
  %value = load double, ptr %at_j
  %next_total = fadd double %total, %value
  %next_j = add i64 %j, 1
  br label %more_ones
keep:
  %to = getelementptr double, ptr %result, i64 %l
  store double %total, ptr %to
  %next_own = getelementptr double, ptr %own, i64 %length
  %next_l = add i64 %l, 1
  %is_done = icmp eq i64 %next_l, %lines
  br i1 %is_done, label %end, label %line
end:
  %following = getelementptr i64, ptr %instruction, i64 7
  ret ptr %following
}

; The largest of each line, or NaN if it has one. Its arguments are those of `sum`.
define ptr @max(ptr %instruction, ptr %slots) nounwind {
entry:
  %lines = call i64 @word(ptr %instruction, i64 1)
  %length = call i64 @word(ptr %instruction, i64 2)
  %x = call ptr @place(ptr %instruction, ptr %slots, i64 3)
  %result = call ptr @place(ptr %instruction, ptr %slots, i64 5)
  br label %line
line:
  %l = phi i64 [0, %entry], [%next_l, %keep]
  %own = phi ptr [%x, %entry], [%next_own, %keep]
  %first = load double, ptr %own
  br label %one
one:
  %i = phi i64 [0, %line], [%next_i, %one]
  %so_far = phi double [%first, %line], [%largest, %one]
  %at = getelementptr double, ptr %own, i64 %i
  %value = load double, ptr %at
  %is_larger = fcmp ogt double %value, %so_far
  %is_nan = fcmp uno double %value, %value
  %wins = or i1 %is_larger, %is_nan
  %largest = select i1 %wins, double %value, double %so_far
  %next_i = add i64 %i, 1
  %is_last = icmp eq i64 %next_i, %length
  br i1 %is_last, label %keep, label %one
keep:
  %to = getelementptr double, ptr %result, i64 %l
  store double %largest, ptr %to
  %next_own = getelementptr double, ptr %own, i64 %length
  %next_l = add i64 %l, 1
  %is_done = icmp eq i64 %next_l, %lines
  br i1 %is_done, label %end, label %line
end:
  %following = getelementptr i64, ptr %instruction, i64 7
  ret ptr %following
}

; result[o, r, i] = the sum over row r's entries of weight * x[o, column, i], for WIDTH values of i at a time.
; The lengths of o, r, the columns and i; the matrix's starts, columns and weights; x, and the result.
; ---- This routine is compiled for a WIDTH of 1 and of 8.
define ptr @product_WIDTH(ptr %instruction, ptr %slots) nounwind {
entry:
  %outer = call i64 @word(ptr %instruction, i64 1)
  %height = call i64 @word(ptr %instruction, i64 2)
  %width = call i64 @word(ptr %instruction, i64 3)
  %inner = call i64 @word(ptr %instruction, i64 4)
  %starts = call ptr @place(ptr %instruction, ptr %slots, i64 5)
  %columns = call ptr @place(ptr %instruction, ptr %slots, i64 7)
  %weights = call ptr @place(ptr %instruction, ptr %slots, i64 9)
  %x = call ptr @place(ptr %instruction, ptr %slots, i64 11)
  %result = call ptr @place(ptr %instruction, ptr %slots, i64 13)
  %last_i = sub i64 %inner, WIDTH
  %x_slab = mul i64 %width, %inner
  %result_slab = mul i64 %height, %inner
  br label %slab
slab:
  %o = phi i64 [0, %entry], [%next_o, %slab_done]
  %own_x = phi ptr [%x, %entry], [%next_x, %slab_done]
  %own_result = phi ptr [%result, %entry], [%next_result, %slab_done]
  br label %strip
strip:
  %i = phi i64 [0, %slab], [%next_i, %strip_done]
  %from = getelementptr double, ptr %own_x, i64 %i
  %first_to = getelementptr double, ptr %own_result, i64 %i
  br label %row
row:
  %r = phi i64 [0, %strip], [%next_r, %keep]
  %begin = phi i64 [0, %strip], [%stop, %keep]
  %to = phi ptr [%first_to, %strip], [%next_to, %keep]
  %next_r = add i64 %r, 1
  %stop = call i64 @word(ptr %starts, i64 %next_r)
  %is_empty = icmp eq i64 %begin, %stop
  br i1 %is_empty, label %keep, label %term
term:
  %k = phi i64 [%begin, %row], [%next_k, %term]
  %so_far = phi <WIDTH x double> [zeroinitializer, %row], [%more, %term]
  %at_column = getelementptr i32, ptr %columns, i64 %k
  %short_column = load i32, ptr %at_column
  %column = zext i32 %short_column to i64
  %skipped = mul i64 %column, %inner
  %at_x = getelementptr double, ptr %from, i64 %skipped
  %values = load <WIDTH x double>, ptr %at_x, align 8
  %at_weight = getelementptr double, ptr %weights, i64 %k
  %weight = load <1 x double>, ptr %at_weight, align 8
  %spread = shufflevector <1 x double> %weight, <1 x double> poison, <WIDTH x i32> zeroinitializer
  %weighted = fmul <WIDTH x double> %spread, %values
  %more = fadd <WIDTH x double> %so_far, %weighted
  %next_k = add i64 %k, 1
  %is_last = icmp eq i64 %next_k, %stop
  br i1 %is_last, label %keep, label %term
keep:
  %total = phi <WIDTH x double> [zeroinitializer, %row], [%more, %term]
  store <WIDTH x double> %total, ptr %to, align 8
  %next_to = getelementptr double, ptr %to, i64 %inner
  %is_last_row = icmp eq i64 %next_r, %height
  br i1 %is_last_row, label %strip_done, label %row
strip_done:
  %on = add i64 %i, WIDTH
  %next_i = call i64 @llvm.smin.i64(i64 %on, i64 %last_i)
  %is_last_strip = icmp eq i64 %i, %last_i
  br i1 %is_last_strip, label %slab_done, label %strip
slab_done:
  %next_x = getelementptr double, ptr %own_x, i64 %x_slab
  %next_result = getelementptr double, ptr %own_result, i64 %result_slab
  %next_o = add i64 %o, 1
  %is_done = icmp eq i64 %next_o, %outer
  br i1 %is_done, label %end, label %slab
end:
  %following = getelementptr i64, ptr %instruction, i64 15
  ret ptr %following
}
