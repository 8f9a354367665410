"""Where tasks come from: one choice among candidates, or a walk over a program's graph."""
