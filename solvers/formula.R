# Usage: Rscript formula.R TABLE.csv JOB. The table has y, nominal columns n*, numeric ones x*, and
# for JOB "folds" a column fold. Prints the seconds spent fitting, and then the answer.
suppressMessages({
  library(mgcv)
  library(lme4)
})
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
nominal <- grep("^n", names(rows), value = TRUE)
numeric <- grep("^x", names(rows), value = TRUE)
rows[nominal] <- lapply(rows[nominal], factor)
pairs <- function(names) if (length(names) > 1) combn(names, 2, simplify = FALSE) else list()

# Random terms for all main effects and, if `crossed`, two-way interactions that are replicated.
by_lme4 <- function(train, crossed = TRUE) {
  both <- Filter(function(p) crossed && anyDuplicated(train[p]), pairs(nominal))
  groups <- c(nominal, vapply(both, paste, "", collapse = ":"))
  control <- lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")
  lmer(reformulate(sprintf("(1 | %s)", groups), "y"), train, control = control)
}

# A smooth for each number, ti for each pair, and random effects, slopes and curves by level.
smooth_terms <- function(train) {
  k <- function(x, most) min(most, length(unique(train[[x]])))
  by_level <- expand.grid(x = numeric, n = nominal, stringsAsFactors = FALSE)
  c(
    vapply(numeric, function(x) sprintf("s(%s, k = %d)", x, k(x, 10)), ""),
    sprintf("s(%s, bs = 're')", c(nominal, vapply(pairs(nominal), paste, "", collapse = ", "))),
    vapply(pairs(numeric), function(p) {
      sprintf("ti(%s, %s, k = c(%d, %d))", p[1], p[2], k(p[1], 5), k(p[2], 5))
    }, ""),
    sprintf(
      "ti(%s, %s, bs = c('cr', 're'), k = c(%d, 5))",
      by_level$x, by_level$n, vapply(by_level$x, k, 0, 5)
    )
  )
}

# gam refuses more coefficients than rows, so interactions are dropped from the last until it fits.
by_mgcv <- function(train) {
  terms <- smooth_terms(train)
  repeat {
    model <- try(gam(reformulate(terms, "y"), data = train, method = "REML"), silent = TRUE)
    if (!inherits(model, "try-error") || length(terms) == 1) return(model)
    terms <- head(terms, -1)
  }
}

# The same with main effects only.
by_additive_gam <- function(train) {
  terms <- head(smooth_terms(train), length(c(numeric, nominal)))
  gam(reformulate(terms, "y"), data = train, method = "REML")
}

folds <- function(by_gam = by_mgcv) {
  predicted <- rows$y
  for (k in unique(rows$fold)) {
    train <- rows[rows$fold != k, ]
    test <- rows[rows$fold == k, ]
    predicted[rows$fold == k] <- if (length(numeric)) {
      suppressWarnings(predict(by_gam(train), test))
    } else {
      predict(by_lme4(train), test, allow.new.levels = TRUE)
    }
  }
  mean((predicted - rows$y)^2)
}
additive_folds <- function() folds(by_additive_gam)
additive_gam <- function() by_additive_gam(rows)$sig2
additive <- function() sigma(by_lme4(rows, crossed = FALSE))^2
discrete <- function() bam(reformulate(smooth_terms(rows), "y"), data = rows, discrete = TRUE)$sig2

by_level <- function() bam(y ~ n0 + s(x0, by = n0), data = rows, discrete = TRUE)$sig2

seconds <- system.time(answer <- get(arguments[2])())[["elapsed"]]
cat(sprintf("%.15g", c(seconds, answer)), sep = "\n")
