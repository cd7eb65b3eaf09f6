\name{gstar_summarize}
\alias{gstar_summarize}
\alias{gstar_join}
\title{Write Sums That Take the Place of the Rows}
\description{
Writes the means and cross-products within cells to a small Parquet file. Every linear model within its columns takes
that file as \code{data}, so the rows need not leave this machine. It needs the \code{gstar} command, and no server.
Small cells reveal their rows, and no size of cell is a guarantee of privacy.
}
\usage{
gstar_summarize(formula, data, cluster = NULL, ..., file, subset = NULL,
  weights = NULL)

gstar_join(files, file, min_cell_size = 1)
}
\arguments{
\item{formula}{The widest model that the sums must serve.}
\item{data}{A data frame, or the path of a file or of a folder of Parquet files.}
\item{cluster, subset, weights}{As in \code{\link{gstar_report}}.}
\item{...}{\code{by} (further columns to keep for clusters, factors and subsets), \code{treatment}, \code{time},
  \code{weight_type}, \code{min_cell_size}, and how to read a file.}
\item{file}{The file of sums to write.}
\item{files}{Files of sums, such as one from each site.}
\item{min_cell_size}{Nothing is written if some cell has fewer rows.}
}
\value{
The path of the file, invisibly.
}
