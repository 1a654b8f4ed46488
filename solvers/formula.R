# Usage: Rscript formula.R TABLE.csv JOB. The table has y, nominal columns n*, numeric ones x*, and
# for JOB "folds" a column fold. Prints the seconds spent fitting, and then the answer.
arguments <- commandArgs(TRUE)
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "terms.R"))

# Random terms for all main effects and, if `crossed`, two-way interactions that are replicated.
by_lme4 <- function(train, crossed = TRUE) {
  both <- Filter(function(p) crossed && anyDuplicated(train[p]), pairs(nominal))
  groups <- c(nominal, vapply(both, paste, "", collapse = ":"))
  control <- lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")
  lmer(reformulate(sprintf("(1 | %s)", groups), "y"), train, control = control)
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

many_rows <- function(family = gaussian()) {
  terms <- sprintf("s(%s, bs = 'cr', k = 27)", numeric)
  if (is.null(rows$weight)) rows$weight <- 1
  fit <- bam(reformulate(terms, "y"), family, rows, weights = weight, discrete = TRUE)
  deviance(fit)
}
many_binomial_rows <- function() many_rows(binomial())
by_level <- function() bam(y ~ n0 + s(x0, by = n0), data = rows, discrete = TRUE)$sig2

seconds <- system.time(answer <- get(arguments[2])())[["elapsed"]]
cat(sprintf("%.15g", c(seconds, answer)), sep = "\n")
