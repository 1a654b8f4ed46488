"""`LeastSquares` and `anova` under a loss: R's ``glm`` and ``glmer``, and their tests."""
