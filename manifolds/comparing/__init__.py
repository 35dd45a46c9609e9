"""Running several solvers on the same problems, and reporting how they fare."""
