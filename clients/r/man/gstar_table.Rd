\name{gstar_table}
\alias{gstar_table}
\title{Several Models in One Table}
\description{
Makes a table for a paper, with a column for each model, and perhaps bootstrap p-values or intervals in brackets.
}
\usage{
gstar_table(models = NULL, data = NULL, cluster = NULL, ...,
  subset = NULL, weights = NULL, file = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())
}
\arguments{
\item{models}{A list of fits. Or else a list of formulas, commands, and lists of fields such as
  \code{list(formula = y ~ x, vcov = "CV3")}. The list's names head the columns.}
\item{...}{Fields for all models, such as \code{brackets = "p_value"}, and the table's own: \code{keep}, \code{drop},
  \code{labels} (a named vector), \code{rows} (a named list of cells),
  \code{digits} and \code{stars}.}
\item{data, cluster, subset, weights, file, url, api_key, progress}{As in \code{\link{gstar_report}}.}
}
\value{
A list of class \code{gstar}, which prints as the table. Its figures are in \code{estimates} and \code{models}.
}
\examples{
\dontrun{
fits <- list(lm(weight ~ Diet, ChickWeight), lm(weight ~ Diet + Time, ChickWeight))
gstar_table(fits, cluster = ~Chick, brackets = "p_value", file = "table.tex")
}
}
