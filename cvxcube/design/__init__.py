"""What is fitted: tables, factors and formulas, and the models that are made of them."""
