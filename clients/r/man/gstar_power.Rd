\name{gstar_power}
\alias{gstar_power}
\title{What a Cluster-Randomized Trial Can Detect}
\description{
Gives the smallest detectable effect and a power curve, from a few numbers or from pilot data.
}
\usage{
gstar_power(formula = NULL, data = NULL, ..., cluster = NULL,
  subset = NULL, file = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())
}
\arguments{
\item{formula, data, cluster, subset}{The pilot data and their model, as in \code{\link{gstar_report}}. Leave them out
  for a design from numbers.}
\item{...}{The design, such as \code{clusters}, \code{cluster_size}, \code{icc}, \code{treated} and \code{effect}.}
\item{file, url, api_key, progress}{As in \code{\link{gstar_report}}.}
}
\value{
A list of class \code{gstar}, with the tables \code{designs} and \code{power_curve}.
}
\examples{
\dontrun{
gstar_power(clusters = c(20, 40), cluster_size = 25, icc = 0.2, effect = 0.4)
gstar_power(weight ~ Time, ChickWeight, cluster = ~Chick)
}
}
