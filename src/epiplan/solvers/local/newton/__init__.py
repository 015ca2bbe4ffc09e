"""Newton's method with the exact Hessian, inside a barrier."""
