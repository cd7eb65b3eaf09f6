\name{gstar_vcov}
\alias{gstar_vcov}
\title{A Fit's Cluster-Robust Variance Matrix}
\description{
The matrix has the fit's own names and order, for \code{lmtest::coeftest}, \code{fixest::etable} and
\pkg{modelsummary}. Those choose their own degrees of freedom.
}
\usage{
gstar_vcov(fit, ..., r_names = TRUE)
}
\arguments{
\item{fit}{A fitted model, or a formula followed by its data. With a formula, a warning says if the names may not be
those of R's fit.}
\item{r_names}{\code{FALSE} gives gstar's names in place of R's.}
\item{...}{Further arguments of \code{\link{gstar_regression}}, such as \code{cluster} and \code{vcov}.}
}
\value{
A matrix.
}
\examples{
\dontrun{
gstar_vcov(lm(weight ~ Time + Diet, ChickWeight), cluster = ~Chick, vcov = "CV3")
}
}
