# Reads the table that the first argument names, and spells mgcv's terms for its columns.
suppressMessages({
  library(mgcv)
  library(lme4)
})
rows <- read.csv(commandArgs(TRUE)[1])
nominal <- grep("^n", names(rows), value = TRUE)
numeric <- grep("^x", names(rows), value = TRUE)
rows[nominal] <- lapply(rows[nominal], factor)
pairs <- function(names) if (length(names) > 1) combn(names, 2, simplify = FALSE) else list()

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
