// Numbers as people type them. One that reads in two ways is refused, never guessed.

const HOW = "Write decimals with a point and thousands with no mark, as in 0.5 or 1200.";
const HAS_DECIMAL_COMMA = (1.5).toLocaleString().includes(",");

/** To many, "1.200" is 1200. Nobody gives a count three decimals, or ends them with a zero. */
const mayBeThousands = (text, isCount) => /^-?[1-9]\d{0,2}\.\d{3}$/.test(text) && (isCount || text.endsWith("0"));

export const refusalOf = (text) => `"${text}" will not do. ${HOW}`;

/** NaN unless it reads in one way only: "1,200", "1 200" and "0.5", but not "0,5". */
export function typedNumber(text, isCount) {
  const isGrouped = /^-?[1-9]\d{0,2}([,\s])\d{3}(\1\d{3})*(\.\d*)?$/.test(text);
  if (mayBeThousands(text, isCount) || (isGrouped && HAS_DECIMAL_COMMA && text.includes(","))) return Number.NaN;
  const digits = isGrouped ? text.replace(/[,\s]/g, "") : HAS_DECIMAL_COMMA ? text.replace(",", ".") : text;
  return /^-?(\d+\.?\d*|\.\d+)$/.test(digits) ? Number(digits) : Number.NaN;
}

/**
 * A browser's number field drops in silence what it does not take, so that "0,4" becomes 4. Gives `fault`, which says
 * why the field must not be read, if so, and `clear`, for when it has been given a new value.
 */
export function watchTyping(input, isCount = false) {
  let dropped = "";
  input.addEventListener("beforeinput", (event) => {
    const typed = event.data ?? "";
    if (HAS_DECIMAL_COMMA && /^[\d\s]*,\d*$/.test(typed)) {
      event.preventDefault();
      document.execCommand("insertText", false, typed.replace(",", "."));
    } else dropped ||= typed.match(/[^\p{Nd}.eE+\s%-]/u)?.[0] ?? "";
  });
  input.addEventListener("input", ({ inputType }) => {
    if (inputType?.startsWith("delete") && !input.value) dropped = "";
  });
  return {
    fault: () =>
      dropped
        ? `A number cannot hold "${dropped}". ${HOW}`
        : mayBeThousands(input.value, isCount) && refusalOf(input.value),
    clear: () => {
      dropped = "";
    },
  };
}
