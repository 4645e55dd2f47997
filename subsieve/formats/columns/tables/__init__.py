"""How the cells of a table become numbers: numbers, times, categories and gaps."""
