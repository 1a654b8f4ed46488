# Usage: Rscript groups.R FOLDER. It holds experiments.csv, and a table for each of its rows.
# Writes figures.csv: each experiment's figures from lmerTest and emmeans, by kind and key.
suppressMessages({
  library(lmerTest)
  library(emmeans)
})
emm_options(lmer.df = "satterthwaite", lmerTest.limit = Inf, msg.interaction = FALSE)
setwd(commandArgs(TRUE)[1])

figures <- function(kind, key, value) {
  if (length(key)) data.frame(kind = kind, key = key, value = as.numeric(value))
}
sorted <- function(terms) {
  vapply(strsplit(terms, ":"), function(x) paste(sort(x, method = "radix"), collapse = ":"), "")
}

variances <- function(fit) {
  found <- as.data.frame(VarCorr(fit))
  found <- found[is.na(found$var2), ]
  group <- sorted(sub("\\.[0-9]+$", "", found$grp))
  effect <- ifelse(found$var1 == "(Intercept)", "1", sub("_raw$", "", found$var1))
  figures("variance", ifelse(is.na(effect), "residual", paste(effect, group)), found$vcov)
}

tests <- function(type, fit) {
  found <- anova(fit, type = type)
  key <- paste(rep(type, nrow(found)), sorted(as.character(rownames(found))))
  rbind(figures("F", key, found$`F value`), figures("error_df", key, found$DenDF))
}

intervals <- function(found, key) {
  found <- summary(found, infer = TRUE)
  rbind(
    figures("estimate", key, found[[2]]), figures("standard_error", key, found$SE),
    figures("width", key, found$upper.CL - found$lower.CL), figures("p_value", key, found$p.value)
  )
}

differences <- function(fit, name) {
  means <- emmeans(fit, name)
  intervals(pairs(means), combn(levels(means)[[1]], 2, paste, collapse = " less "))
}

experiments <- read.csv("experiments.csv", colClasses = "character")
answers <- NULL
for (k in seq_len(nrow(experiments))) {
  asked <- experiments[k, ]
  rows <- read.csv(paste0(k, ".csv"), stringsAsFactors = TRUE)
  control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")
  fit <- lmer(as.formula(asked$formula), rows, weights = weight_of_row, control = control)
  found <- rbind(
    variances(fit), do.call(rbind, lapply(1:3, tests, fit)),
    if (nzchar(asked$compared)) differences(fit, asked$compared),
    if (nzchar(asked$sloped)) intervals(emtrends(fit, ~1, asked$sloped, weights = "cells"), "slope")
  )
  answers <- rbind(answers, cbind(experiment = k, found))
}
write.csv(answers, "figures.csv", row.names = FALSE)
