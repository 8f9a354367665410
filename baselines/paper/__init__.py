"""The paper's closed forms and algorithms. All assume the monomial."""
