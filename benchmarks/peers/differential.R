# limma and edgeR on many simulated studies of one design. The first column of design.csv is tested.
# values.csv and counts.csv have a row for each test, study after study, and a column for each sample.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
package <- if (job == "edger") "edgeR" else "limma"
if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)

read <- function(name) as.matrix(read.csv(paste0(name, ".csv"), header = FALSE))
design <- read("design")
values <- read("values")
counts <- read("counts")

jobs <- list(
  edger = function(rows) {
    library <- edgeR::calcNormFactors(edgeR::DGEList(counts[rows, ]))
    library <- edgeR::estimateDisp(library, design, trend.method = "none")
    edgeR::glmLRT(edgeR::glmFit(library, design), coef = 1)$table$PValue
  },
  limma = function(rows) limma::eBayes(limma::lmFit(values[rows, ], design))$p.value[, 1],
  limma_weighted = function(rows) {
    fit <- limma::lmFit(values[rows, ], design, weights = counts[rows, ])
    limma::eBayes(fit, trend = TRUE)$p.value[, 1]
  }
)

n_studies <- as.integer(arguments[2])
studies <- split(seq_len(nrow(counts)), rep(seq_len(n_studies), each = nrow(counts) / n_studies))
qvalues <- lapply(studies, function(rows) p.adjust(jobs[[job]](rows), "BH"))
writeBin(as.double(unlist(qvalues)), "qvalues")
