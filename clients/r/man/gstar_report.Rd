\name{gstar_report}
\alias{gstar}
\alias{gstar_report}
\alias{gstar_regression}
\alias{gstar_effective_clusters}
\alias{gstar_diagnostics}
\alias{gstar_cluster_estimates}
\alias{gstar_wild_bootstrap}
\alias{gstar_pairs_bootstrap}
\alias{gstar_randomization}
\alias{gstar_clustering_level}
\alias{gstar_placebo}
\alias{gstar_did}
\title{Run a gstar Analysis}
\description{
Each function uploads the columns that its request names, waits for the result, and removes the data and the job from
the server, also after an error or an interrupt. \code{gstar_report} runs the methods that apply and recommends one.
}
\usage{
gstar_report(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_regression(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_effective_clusters(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_diagnostics(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_cluster_estimates(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_wild_bootstrap(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_pairs_bootstrap(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_randomization(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_clustering_level(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_did(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())

gstar_placebo(formula = NULL, data = NULL, cluster = NULL,
  ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())
}
\arguments{
\item{formula}{A fit of \code{lm}, \code{glm}, \pkg{fixest}, \code{felm}, \code{lm_robust}, \code{iv_robust} or \code{plm}; or a
  Stata or R command as a string; or a formula or a string: \code{y ~ x1 + x2}, \code{y ~ x | fe1 + fe2} or
  \code{y ~ x | fe | endogenous ~ instrument}. A formula's variables are columns of \code{data}.}
\item{data}{A data frame, a file's path, \code{"example:schools"}, \code{"example:states"}, or the value of
  \code{\link{gstar_upload}}. It may also come first, as from a pipe. A file is uploaded whole. A fit finds its
  own data, so give them only if they have been renamed or removed.}
\item{cluster}{Columns, as \code{~state + year} or \code{c("state", "year")}. \code{character()} makes each row its own
  cluster. A fit's or a command's own clusters are the default. With a fit it may also be a vector of values.}
\item{...}{The analysis's other fields, as the server lists them at \code{/docs}: \code{hypotheses}, \code{vcov},
  \code{estimator}, \code{confidence}, \code{replications}, \code{seed} and so on. Columns may be one-sided formulas.
  With a file's path, also the options of \code{\link{gstar_upload}} that say how to read it, such as \code{sheet}.}
\item{subset}{A condition. With a data frame, R evaluates it and the other rows are not sent; rows where it is
  \code{NA} are left out. A string, or a one-sided formula with other kinds of \code{data}, is read by the server.}
\item{weights}{The column of weights. They are analytic unless \code{weight_type} says otherwise.}
\item{file}{Files to write the result to, ending in \code{.html}, \code{.tex}, \code{.md}, \code{.txt}, \code{.json},
  \code{.csv}, \code{.dta}, \code{.docx} or \code{.xlsx}. The HTML has plots.}
\item{r_names}{Whether terms are named as in R, like \code{(Intercept)} and \code{armlow}, and not like \code{Intercept}
  and \code{arm[T.low]}. By default they are for a fit, and are not for a formula. The printout keeps gstar's names.
  Since \code{coeftest} leaves out rows whose names differ, \code{vcov} warns of gstar's names unless this is \code{FALSE}.}
\item{url}{The server, or \code{"local"} to compute with the \code{gstar} command on this machine. If it is empty,
  a server at \code{"http://127.0.0.1:8000"} is used if there is one, and otherwise the command.}
\item{api_key}{The API key, if the server has keys.}
\item{progress}{Whether to show a progress bar.}
}
\details{
A fit brings its own rows, weights, offset, clusters and small-sample corrections. gstar fits it again, and stops with
the code \code{differs_from_fit} unless it finds the same rows and estimates. Terms that only R can compute, such as
splines, are sent as columns. \code{hypotheses} may use the fit's names. Without a \code{seed}, one is drawn from R's
generator, so that \code{set.seed} repeats a result.

Numbers travel bit for bit. A factor keeps the order of its levels; the first is the base, and an ordered factor gets
dummies too. The levels of a character column are in the order of the C locale. Labelled columns from \pkg{haven} count
by their numbers, their user-defined missing values are missing, and their labels are shown beside terms and clusters.
Keep ids of more than 15 digits as text or \code{integer64}. A factor can be the outcome of a logit or probit if it has
two levels (the second is success), and of an ordered model if it is ordered.

A refusal is an error of class \code{gstar_error}, with the server's message, \code{code} and \code{field}. Each of the
result's warnings is raised with class \code{gstar_warning} and its \code{code}.
}
\value{
A list of class \code{gstar} with the fields of the server's result. Tables are data frames. A figure that does not
exist is \code{NA}, and the open end of a confidence set is infinite. \code{settings} holds the seed that was used, and
\code{labels} the labels of the columns.
}
\seealso{\code{\link{gstar_table}}, \code{\link{gstar_vcov}}, \code{\link{tidy.gstar}}}
\examples{
\dontrun{
report <- gstar_report(score ~ treated + baseline, "example:schools", ~school)
report$recommendation$paragraph

fit <- lm(weight ~ Time + Diet, ChickWeight)
confint(gstar_regression(fit, cluster = ~Chick, vcov = "CV3"))
}
}
