# Usage: Rscript mgcv.R TABLE.csv REPEATS. Prints the median seconds, and the estimated risk.
# With a known scale, gam's UBRE is the estimated risk up to an affine map.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1], colClasses = c("factor", "factor", "numeric"))

contrasts_of <- function(levels) {
  helmert <- contr.helmert(levels)
  sweep(helmert, 2, sqrt(colSums(helmert^2)), "/")
}

job <- function() {
  means <- tapply(rows$y, rows[c("a", "b")], mean)
  counts <- as.vector(table(rows$a, rows$b))
  y <- as.vector(means)
  sigma2 <- sum((rows$y - means[cbind(rows$a, rows$b)])^2) / (nrow(rows) - length(y))
  A <- kronecker(rep(1, ncol(means)), contrasts_of(nrow(means)))
  B <- kronecker(contrasts_of(ncol(means)), rep(1, nrow(means)))
  AB <- kronecker(contrasts_of(ncol(means)), contrasts_of(nrow(means)))
  ridge <- function(X) list(diag(ncol(X)))
  fit <- gam(y ~ A + B + AB, weights = counts, scale = sigma2, method = "GCV.Cp",
             paraPen = list(A = ridge(A), B = ridge(B), AB = ridge(AB)))
  (sum(counts * (y - fitted(fit))^2) + (2 * sum(fit$edf) - length(y)) * sigma2) / length(y)
}

seconds <- c()
for (k in seq_len(as.integer(arguments[2]))) seconds[k] <- system.time(risk <- job())[["elapsed"]]
cat(sprintf("%.15g", c(median(seconds), risk)), sep = "\n")
