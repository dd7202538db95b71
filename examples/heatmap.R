# Loads every table of an export, and redraws the heatmap with its tree. It needs the package ape.
#
#   Rscript heatmap.R EXPORT_FOLDER heatmap.pdf

# By default R takes "#" for a comment, an apostrophe for a quote, "True" for text and a cell named 007 for 7.
read_export <- function(path) {
  table <- read.delim(path, comment.char = "", check.names = FALSE, colClasses = "character")
  names(table) <- sub("^#", "", names(table))
  always_text <- c("CHR", "chromosome", "CELL", "cell", "sample", "CLONE", "clone", "node", "parent")
  for (column in setdiff(names(table), always_text)) {
    values <- table[[column]]
    is_logical <- all(values %in% c("True", "False", NA))
    table[[column]] <- if (is_logical) values == "True" else type.convert(values, as.is = TRUE)
  }
  table
}

arguments <- commandArgs(trailingOnly = TRUE)
files <- list.files(arguments[1], "\\.tsv$", full.names = TRUE)
tables <- setNames(lapply(files, read_export), sub("\\.tsv$", "", basename(files)))
cells <- tables$cells[order(tables$cells$heatmap_row), ]

# A matrix of total copies, with a row for each bin and a column for each cell. calls.tsv is in genome order.
calls <- tables$calls
place <- paste(calls$CHR, calls$START)
bins <- calls[!duplicated(place), c("CHR", "START", "END")]
total <- matrix(NA_integer_, nrow(bins), nrow(cells))
total[cbind(match(place, unique(place)), match(calls$CELL, cells$cell))] <- calls$TOTAL_CN
edges <- c(0, cumsum(as.numeric(bins$END - bins$START)))
last_bins <- which(!duplicated(bins$CHR, fromLast = TRUE))
borders <- edges[c(1, last_bins + 1)]

# Each clone stands at the middle of its rows, and each fork at the middle of its branches.
tree <- ape::read.tree(file.path(arguments[1], "tree.nwk"))
clones <- gsub("''", "'", gsub("^'|'$", "", tree$tip.label))
y <- c(tapply(cells$heatmap_row, cells$clone, mean)[clones], rep(NA, tree$Nnode))
for (fork in unique(reorder(tree, "postorder")$edge[, 1])) {
  y[fork] <- mean(range(y[tree$edge[tree$edge[, 1] == fork, 2]]))
}
x <- ape::node.depth.edgelength(tree)
parent <- tree$edge[, 1]
child <- tree$edge[, 2]
tips <- seq_along(clones)
clone_colours <- tables$colours$colour[match(clones, tables$colours$clone)]
copy_colours <- c(
  "#3182bd", "#9ecae1", "#cccccc", "#fdcc8a", "#fc8d59", "#e34a33",
  "#b30000", "#980043", "#dc1d78", "#e2609a", "#8a2b8f", "#4a1060"
)

pdf(arguments[2], width = 10, height = 6)
layout(matrix(1:2, 1), widths = c(1, 4))
rows <- c(nrow(cells), 0) + 0.5
par(mar = c(4, 0.5, 2, 0))
plot(NULL, xlim = c(0, 1.5 * max(x, 1)), ylim = rows, yaxs = "i", axes = FALSE, ann = FALSE)
segments(x[parent], y[parent], x[parent], y[child])
segments(x[parent], y[child], x[child], y[child])
points(x[tips], y[tips], pch = 19, col = clone_colours)
large <- tables$clones$cells[match(clones, tables$clones$clone)] >= nrow(cells) / 50
text(x[tips], y[tips], ifelse(large, clones, ""), pos = 4, cex = 0.7)

par(mar = c(4, 0, 2, 1))
image(edges, 0:nrow(cells) + 0.5, pmin(total, 11), zlim = c(0, 11), col = copy_colours, ylim = rows,
      axes = FALSE, xlab = "Chromosome", ylab = "")
abline(v = borders, lwd = 0.4)
axis(1, head(borders, -1) + diff(borders) / 2, sub("^chr", "", bins$CHR[last_bins]), tick = FALSE, cex.axis = 0.7)
legend("bottom", c("Copies", 0:10, "11+"), fill = c(NA, copy_colours), border = NA, horiz = TRUE, inset = 1,
       xpd = TRUE, bty = "n", cex = 0.7, text.width = NA)
invisible(dev.off())
cat(sprintf("%d tables; %d cells, of which %d are curated; %d copies in all\n",
            length(tables), nrow(cells), sum(cells$curated), sum(total, na.rm = TRUE)))
