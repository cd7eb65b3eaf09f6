\name{tidy.gstar}
\alias{tidy}
\alias{glance}
\alias{glance.gstar}
\alias{plot.gstar}
\alias{summary.gstar}
\alias{print.summary.gstar}
\alias{tidy.gstar}
\alias{as.data.frame.gstar}
\alias{coef.gstar}
\alias{confint.gstar}
\alias{df.residual.gstar}
\alias{nobs.gstar}
\alias{print.gstar}
\alias{vcov.gstar}
\title{Methods for a gstar Result}
\description{
The usual methods of a fitted model. None of them calls the server.
}
\usage{
\method{tidy}{gstar}(x, table = NULL, conf.level = NULL, exponentiate = FALSE, ...)
\method{as.data.frame}{gstar}(x, row.names = NULL, optional = FALSE, table = NULL, ...)
\method{coef}{gstar}(object, ...)
\method{confint}{gstar}(object, parm, level = NULL, ...)
\method{vcov}{gstar}(object, ...)
\method{df.residual}{gstar}(object, ...)
\method{nobs}{gstar}(object, ...)
\method{print}{gstar}(x, ...)
\method{glance}{gstar}(x, ...)
\method{summary}{gstar}(object, ...)
\method{plot}{gstar}(x, table = NULL, ...)
}
\arguments{
\item{x, object}{A result, as from \code{\link{gstar_report}}.}
\item{table}{The name of one of the result's tables. Default: the main one.}
\item{parm}{The rows to return, by name or number.}
\item{level, conf.level}{If given, it must be the analysis's \code{confidence}.}
\item{exponentiate}{Must be \code{FALSE}.}
\item{row.names, optional}{As in \code{\link{as.data.frame}}.}
\item{...}{For \code{plot}, graphical arguments such as \code{main}. Otherwise not used.}
}
\value{
\code{as.data.frame} gives a table with the server's column names, and \code{tidy} with those of \pkg{broom}.

\code{coef} gives the coefficients, or else the estimate for each hypothesis.

\code{glance} gives one row with the numbers of observations and clusters and the measures of fit. \code{summary} holds
that row, the warnings, and a matrix \code{coefficients}. \code{plot} draws the estimates with their intervals: for a
report those of each method, with the recommended one in orange, and for \code{gstar_did} the event study.

\code{confint} gives the intervals of the analysis's own method: for a bootstrap the bootstrap's, and for a report the
recommended one.

\code{vcov} gives a regression's variance matrix. There is none with \code{multiway = "max_se"}, \code{df = "young"} or
\code{df = "hansen"}. \code{df.residual} gives the degrees of freedom of the coefficients' tests, if all have the same.
}
