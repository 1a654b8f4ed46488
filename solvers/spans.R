# Arguments: a CSV table, a file with a formula on each line, and the file to write.
# For each formula, write the least-squares fit by its model.matrix, and then that matrix's rank.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], stringsAsFactors = TRUE)
answers <- sapply(readLines(arguments[2]), function(text) {
  decomposition <- qr(model.matrix(as.formula(text), table))
  c(qr.fitted(decomposition, table$y), decomposition$rank)
})
write.table(t(answers), arguments[3], row.names = FALSE, col.names = FALSE)
