# Usage: Rscript lme4.R TABLE.csv REPEATS. Prints the median seconds, and the fit at each row.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1], colClasses = c("factor", "factor", "numeric"))

job <- function() {
  # For speed, skip the derivatives that only check convergence.
  fitted(lmer(y ~ (1 | a) + (1 | b) + (1 | a:b), rows, control = lmerControl(calc.derivs = FALSE)))
}

seconds <- c()
for (k in seq_len(as.integer(arguments[2]))) seconds[k] <- system.time(fit <- job())[["elapsed"]]
cat(sprintf("%.15g", c(median(seconds), fit)), sep = "\n")
