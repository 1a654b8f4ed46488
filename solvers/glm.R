# Usage: Rscript glm.R TABLE.csv LOSS. The table is as for formula.R, with a column fold. Prints the
# seconds spent, and the held-out mean negative log likelihood with two-way terms and without.
arguments <- commandArgs(TRUE)
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "terms.R"))
binary <- arguments[2] == "binomial"

# gam refuses more coefficients than rows, so terms are dropped from the last until it fits.
by_gam <- function(train, terms) {
  repeat {
    family <- if (binary) binomial() else nb()
    model <- try(gam(reformulate(terms, "y"), family, train, method = "REML"), silent = TRUE)
    if (!inherits(model, "try-error") || length(terms) == 1) return(model)
    terms <- head(terms, -1)
  }
}

held_out <- function(count) {
  total <- 0
  for (k in unique(rows$fold)) {
    train <- rows[rows$fold != k, ]
    test <- rows[rows$fold == k, ]
    model <- suppressWarnings(by_gam(train, head(smooth_terms(train), count)))
    mean <- suppressWarnings(predict(model, test, type = "response"))
    total <- total - sum(if (binary) {
      dbinom(test$y, 1, mean, log = TRUE)
    } else {
      dnbinom(test$y, size = model$family$getTheta(TRUE), mu = mean, log = TRUE)
    })
  }
  total / nrow(rows)
}

seconds <- system.time(two_way <- held_out(Inf))[["elapsed"]]
cat(sprintf("%.15g", c(seconds, two_way, held_out(length(c(numeric, nominal))))), sep = "\n")
