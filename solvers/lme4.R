# Usage: Rscript lme4.R TABLE.csv REPEATS. Prints the median seconds, and the fit at each row.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1], colClasses = c(a = "factor", b = "factor"))

job <- function() {
  # For speed, skip the derivatives that only check convergence.
  control <- lmerControl(calc.derivs = FALSE)
  fitted(lmer(y ~ (1 | a) + (1 | b) + (1 | a:b), rows, weights = rows$weight, control = control))
}

seconds <- c()
for (k in seq_len(as.integer(arguments[2]))) seconds[k] <- system.time(fit <- job())[["elapsed"]]
cat(sprintf("%.15g", c(median(seconds), fit)), sep = "\n")
