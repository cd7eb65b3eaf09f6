{smcl}
{* *! version 0.2.0}{...}
{title:Title}

{pstd}{cmd:gstar} {hline 2} Cluster-robust inference


{title:Syntax}

{pstd}After an estimation command:

{p 8 16 2}{cmd:gstar} {it:analysis} [{cmd:,} {it:options}]

{pstd}With a model of its own:

{p 8 16 2}{cmd:gstar} {depvar} [{indepvars}] {ifin} {weight}{cmd:,} {opt cl:uster(names)} [{it:options}]

{p 8 16 2}{cmd:gstar} {ifin} {weight}{cmd:,} {opt form:ula(string)} {opt cl:uster(names)} [{it:options}]

{pstd}For all stored estimates or some, and for a do-file:

{p 8 16 2}{cmd:gstar audit} [{cmd:,} {opt models(names)} {it:options}]

{p 8 16 2}{cmd:gstar audit,} {opt script(filename)} [{opt log(filename)} {it:options}]

{pstd}For a trial that is still to be run:

{p 8 16 2}{cmd:gstar power,} {cmd:clusters(}{it:#}{cmd:)} {cmd:cluster_size(}{it:#}{cmd:)} {cmd:icc(}{it:#}{cmd:)} [{it:options}]

{synoptset 24}{...}
{synopthdr}
{synoptline}
{synopt:{opt cl:uster(names)}}one variable, or several for multiway clustering; {it:a}{cmd:#}{it:b} is the intersection{p_end}
{synopt:{opt r:obust}}instead of {cmd:cluster()}: each observation is its own cluster{p_end}
{synopt:{opt vce(vcetype)}}{cmd:cluster} {it:names} or {cmd:robust}, the same as those two options{p_end}
{synopt:{opt a:bsorb(names)}}fixed effects; {it:a}{cmd:#}{it:b} is the intersection{p_end}
{synopt:{opt endog:enous(varlist)}}endogenous regressors{p_end}
{synopt:{opt inst:ruments(varlist)}}their excluded instruments{p_end}
{synopt:{opt analy:sis(name)}}{cmd:regression} (default), {cmd:report}, {cmd:wild-bootstrap}, {cmd:pairs-bootstrap},
{cmd:randomization}, {cmd:effective-clusters}, {cmd:diagnostics}, {cmd:cluster-estimates}, {cmd:clustering-level},
{cmd:placebo}, {cmd:audit}, {cmd:power}, {cmd:did} or {cmd:table}{p_end}
{synopt:{opt models(names)}}the stored estimates for {cmd:gstar table} or {cmd:gstar audit}{p_end}
{synopt:{opt script(filename)}}for {cmd:gstar audit}, a do-file, which is read and not run{p_end}
{synopt:{opt log(filename)}}for {cmd:gstar audit}, a log against which each regression is checked{p_end}
{synopt:{opt hyp:otheses(string)}}one hypothesis, or several, each in quotes; name terms as the output does{p_end}
{synopt:{opt l:evel(#)}}confidence level{p_end}
{synopt:{opt reps(#)}}replications; default 9,999{p_end}
{synopt:{opt form:ula(string)}}the model in the server's language, such as {cmd:"log(y) ~ x - 1"}{p_end}
{synopt:{opt sub:set(string)}}a condition for the server, where a missing value meets no comparison{p_end}
{synopt:{opt data:set(id)}}data on the server, such as {cmd:example:schools}; needs {cmd:formula()}{p_end}
{synopt:{opt sav:ing(filename)}}also write the result as .html, .tex, .md, .txt, .csv, .dta, .json, .docx or .xlsx{p_end}
{synopt:{opt replace}}overwrite that file{p_end}
{synopt:{opt url(address)}}the server; default: the environment variable GSTAR_URL, or else the gstar program, or else
127.0.0.1:8000{p_end}
{synopt:{cmd:nocheck}}after an estimation command, go on although gstar's fit is not Stata's{p_end}
{synopt:{it:field}{cmd:(}{it:values}{cmd:)}}any other field of the analysis, such as {cmd:vcov(CV3)}, {cmd:seed(1)},
{cmd:estimator(logit)}, {cmd:levels(county region)} or {cmd:drop_singletons}{p_end}
{synoptline}
{p 4 6 2}{cmd:aweight}s, {cmd:pweight}s and {cmd:fweight}s are allowed.{p_end}


{title:Description}

{pstd}{cmd:gstar} passes the variables that the command names, for the chosen observations, to the gstar program on this
computer. With {cmd:url()}, or where that program is not installed, they go to a gstar server, and are removed from it
afterwards. A server lists each analysis's fields at its path /docs.

{pstd}After {cmd:regress}, {cmd:areg}, {cmd:xtreg}, {cmd:reghdfe}, {cmd:ivregress}, {cmd:ivreg2}, {cmd:xtivreg2},
{cmd:ivreghdfe}, {cmd:logit}, {cmd:probit}, {cmd:ologit}, {cmd:oprobit}, {cmd:poisson} or {cmd:ppmlhdfe}, name only the
analysis, as in {cmd:gstar report}. gstar reads {cmd:e(cmdline)}, and uses the observations of {cmd:e(sample)} and
the panel of {cmd:xtset}. Your estimates stay in {cmd:e()}, and gstar's results go to {cmd:r()}. It stops with
{cmd:differs_from_fit} unless its observations and estimates are those of {cmd:e(N)} and {cmd:e(b)}. To regress a variable
that has an analysis's name on a constant, add {cmd:analysis(regression)}.

{pstd}{cmd:gstar audit} sets the printed result of each regression beside the one to trust. Stored estimates that gstar
does not find again are listed as not run. With {cmd:script()}, first load the dataset that the do-file uses; all of it is sent.

{pstd}With wildcards or ranges of variables, all variables are sent. With lags, all observations are.

{pstd}{bf:This command has not been run in Stata}, so compare a first result with your own.

{pstd}It needs Stata 14 or later, and either the gstar program or curl, which comes with Windows 10, macOS and most Linux
systems. If Stata does not find the program, put its path in the global GSTAR_COMMAND. Stata for Windows can start neither
in batch mode. If the server has API keys, set the environment variable or the global GSTAR_API_KEY.

{pstd}{it:indepvars} may hold factor variables and time-series operators. Names in {cmd:cluster()} and in fields are
written in full.


{title:Examples}

{phang}{cmd:. sysuse nlsw88, clear}{p_end}
{phang}{cmd:. regress wage union tenure i.race, vce(cluster industry)}{p_end}
{phang}{cmd:. gstar report, hypotheses(union)}{p_end}

{phang}{cmd:. gstar wage union tenure i.race, cluster(industry) absorb(occupation) vcov(CV3)}{p_end}
{phang}{cmd:. lincom union + tenure}{p_end}
{phang}{cmd:. gstar wage union tenure, cluster(industry) analysis(wild-bootstrap) hypotheses(union) seed(1)}{p_end}
{phang}{cmd:. matrix list e(tests)}{p_end}
{phang}{cmd:. gstar wage union tenure [aw=hours] if age > 35, cluster(industry) analysis(report) saving(report.html)}{p_end}

{phang}{cmd:. gstar audit, saving(audit.html)}{p_end}
{phang}{cmd:. gstar power, clusters(20 40) cluster_size(25) icc(0.2)}{p_end}


{title:Stored results}

{pstd}After an estimation command, for a do-file and for a design from numbers these are in {cmd:r()}, without {cmd:b}, {cmd:V} and {cmd:sample}.

{synoptset 24}{...}
{synopt:{cmd:e(N)}, {cmd:e(N_clust)}}observations, and clusters in the dimension with the fewest{p_end}
{synopt:{cmd:e(b)}, {cmd:e(V)}}for {cmd:regression}; there is no {cmd:e(V)} with {cmd:multiway(max_se)}, {cmd:df(young)}
or {cmd:df(hansen)}{p_end}
{synopt:{cmd:e(df_r)}}the smallest of the coefficients' degrees of freedom, which {cmd:test} and {cmd:lincom} use{p_end}
{synopt:{cmd:e(seed)}}the seed that was used{p_end}
{synopt:{cmd:e(fit_r_squared)}, ...}each other single number; see {cmd:ereturn list}{p_end}
{synopt:{cmd:e(coefficients)}, {cmd:e(tests)}, {cmd:e(methods)}}a row for each term, hypothesis or method, as in the
output. The first columns are estimate, std_error, statistic, df, p_value, conf_low and conf_high. The open end of an
interval is missing.{p_end}
{synopt:other matrices}{cmd:e(recommendation)}, {cmd:e(level_tests)}, {cmd:e(effective_clusters)}, {cmd:e(summary)},
{cmd:e(rejection_rates)} and {cmd:e(estimates)}, where the analysis has them{p_end}
{synopt:{cmd:e(method)}, {cmd:e(reliability)}}a report's recommendation{p_end}
{synopt:{cmd:r(headline)}, {cmd:r(designs)}}an audit's first sentences, and the rows of {cmd:gstar power}{p_end}
{synopt:{cmd:e(warnings)}}the warnings' codes{p_end}
{synopt:{cmd:e(sample)}}set only if gstar left out no observation of those that it was sent{p_end}
