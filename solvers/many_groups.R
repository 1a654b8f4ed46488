# Usage: Rscript many_groups.R TABLE.csv FORMULA. Prints the seconds, and the fit at each row.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
groups <- setdiff(names(rows), "y")
rows[groups] <- lapply(rows[groups], factor)

# For speed, skip the derivatives that only check convergence.
control <- lmerControl(calc.derivs = FALSE)
seconds <- system.time(fit <- lmer(as.formula(arguments[2]), rows, control = control))[["elapsed"]]
cat(sprintf("%.15g", c(seconds, fitted(fit))), sep = "\n")
