*! version 0.2.0
*! Cluster-robust inference on a gstar server, through curl

program define gstar, eclass
    version 14
    local cmdline `"gstar `0'"'
    syntax [anything] [if] [in] [aweight pweight fweight/] [, ///
        CLuster(string) Robust Absorb(string) ANALYsis(string) ENDOGenous(string) INSTruments(string) ///
        FORMula(string) SUBset(string) HYPotheses(string asis) Level(string) REPS(string) MODELS(namelist) ///
        DATAset(string) SAVing(string) REPLACE URL(string) *]

    * An analysis's name alone refers to the last estimates, unless a variable has that name.
    mata: gstar_find_analysis()
    local follows = (`"`anything'`formula'"' == "")
    if `"`analysis'"' == "" local analysis regression
    if `"`level'"' == "" & !`follows' local level = c(level)
    if `"`url'"' == "" local url : environment GSTAR_URL
    if `"`url'"' == "" local url "http://127.0.0.1:8000"
    local key : environment GSTAR_API_KEY
    if `"$GSTAR_API_KEY"' != "" local key `"$GSTAR_API_KEY"'
    mata: gstar_check()
    if `"`saving'"' != "" & "`replace'" == "" confirm new file `"`saving'"'

    tempfile data printout cells saved
    local uploads = (`"`dataset'"' == "")
    if `follows' {
        tempvar touse
        tempname last
        quietly generate byte `touse' = 0
        local count = max(1, `: word count `models'')
        _estimates hold `last', copy restore nullok
        forvalues place = 1/`count' {
            if "`models'" != "" quietly estimates restore `: word `place' of `models''
            tempvar own
            quietly generate byte `own' = e(sample)
            quietly replace `touse' = 1 if `own'
            mata: gstar_take_estimates()
        }
        _estimates unhold `last'
    }
    else if `uploads' {
        marksample touse, novarlist
        if `"`anything'"' != "" markout `touse' `anything' `endogenous' `instruments'
        mata: gstar_variables("ids", st_local("cluster") + " " + st_local("absorb"), 0)
        if "`ids'" != "" markout `touse' `ids', strok
        if "`weight'" != "" {
            unab everything : _all
            local named : list exp in everything
            local wvar `exp'
            if !`named' {
                tempvar wvar
                quietly generate double `wvar' = `exp'
            }
        }
    }

    preserve
    if `uploads' {
        quietly count if `touse'
        if r(N) == 0 error 2000
        mata: gstar_choose()
        if !`lags' quietly keep if `touse'
        if "`needed'" != "" keep `needed'
        * With a date format, a variable would be no number to the server.
        quietly ds, has(type numeric)
        if "`r(varlist)'" != "" format `r(varlist)' %10.0g
        quietly save `"`data'"'
    }
    mata: gstar_submit()
    capture noisily mata: gstar_collect()
    local rc = _rc
    capture mata: gstar_call("/v1/jobs/" + st_local("job"), gstar_line("request", "DELETE"), st_tempfilename(), 1)
    if _rc display as text "The job could not be removed from the server, and stays until it expires."
    if `rc' exit `rc'

    type `"`printout'"', asis
    if `"`saving'"' != "" quietly copy `"`saved'"' `"`saving'"', `replace'

    quietly use `"`cells'"', clear
    local tables coefficients tests methods recommendation level_tests effective_clusters summary rejection_rates estimates
    foreach table in scalars `tables' {
        tempname m_`table'
        mata: gstar_matrix("`table'", "`m_`table''")
    }
    tempname b V df clusters seed
    mata: gstar_estimates()
    restore

    if `follows' {
        if `dropped' display as error "gstar left out observations of e(sample); see the count above."
        * The user's estimates stay in e().
        mata: gstar_store("r")
        exit
    }
    if `uploads' & `dropped' == 0 local sample esample(`touse')
    ereturn post `posted', `sample'
    mata: gstar_store("e")
    ereturn local depvar "`: word 1 of `anything''"
    ereturn local cmdline `"`cmdline'"'
    ereturn local cmd "gstar"
end

version 14
mata:

// The request -------------------------------------------------------------------------------------------------------

void gstar_stop(string scalar message, real scalar code)
{
    displayas("error")
    display(message, 1)
    exit(code)
}

void gstar_find_analysis()
{
    string scalar word, names

    word = subinstr(strtrim(st_local("anything")), "_", "-")
    names = "report regression table did effective-clusters diagnostics cluster-estimates wild-bootstrap"
    names = names + " pairs-bootstrap randomization clustering-level placebo"
    if (!anyof(tokens(names), word) | st_local("analysis") != "") return
    if (_st_varindex(strtrim(st_local("anything"))) < .) return
    st_local("analysis", word)
    st_local("anything", "")
}

void gstar_check()
{
    string scalar own

    own = st_local("if") + st_local("in") + st_local("weight")
    if (st_local("follows") == "1") {
        own = own + st_local("absorb") + st_local("endogenous") + st_local("instruments") + st_local("dataset")
        if (own != "") gstar_stop("give variables or formula(); the last estimates have their own model and sample", 198)
    }
    else if (st_local("cluster") + st_local("robust") == "") {
        gstar_stop("give either cluster() or robust", 198)
    }
    if (st_local("models") != "" & (st_local("follows") == "0" | st_local("analysis") != "table")) {
        gstar_stop("models() goes with gstar table, and no variables", 198)
    }
    if (st_local("formula") != "" & st_local("absorb") + st_local("endogenous") + st_local("instruments") != "") {
        gstar_stop("with formula(), write fixed effects and instruments in the formula", 198)
    }
    if (st_local("cluster") != "" & st_local("robust") != "") gstar_stop("give either cluster() or robust", 198)
    if (st_local("dataset") != "" & st_local("anything") + own != "") {
        gstar_stop("with dataset(), use formula(), subset() and weights()", 198)
    }
    if (!ustrregexm(st_local("analysis"), "^[a-z-]+\z")) {
        gstar_stop("analysis() takes a name such as report or wild-bootstrap", 198)
    }
    if (st_local("saving") != "" & !ustrregexm(st_local("saving"), "[.](html|tex|md|txt|csv|dta|json|docx|xlsx)\z")) {
        gstar_stop("saving() must end in .html, .tex, .md, .txt, .csv, .dta, .json, .docx or .xlsx", 198)
    }
}

// Adds the estimates in e() to the commands. Their sample stands in for their if and in.
void gstar_take_estimates()
{
    string scalar command

    command = st_global("e(cmdline)")
    if (command == "" | st_global("e(cmd)") == "gstar") {
        gstar_stop("first run a command such as regress, or give gstar variables or formula()", 301)
    }
    st_local("command" + st_local("place"), "ereturn repost, esample(" + st_local("own") + "); " + command)
}

// Puts the variables that a text mentions in a local. Stata's own syntax may abbreviate them, or have patterns.
void gstar_variables(string scalar target, string scalar text, real scalar is_stata)
{
    string rowvector words
    string scalar found
    real scalar i, has_patterns

    words = tokens(ustrregexra(text, "\W+", " ")) :+ (is_stata ? "*" : "")
    has_patterns = is_stata & ustrregexm(text, "[*?]|\w *- *[^\W\d]|\w~\w|\b_all\b")
    found = ""
    for (i = 1; i <= st_nvar() & length(words) > 0; i++) {
        if (has_patterns | any(strmatch(st_varname(i), words))) found = found + " " + st_varname(i)
    }
    st_local(target, strtrim(st_local(target) + found))
}

// The variables to send, and whether lags need the other observations too.
void gstar_choose()
{
    string matrix fields
    string scalar model
    real colvector is_command

    fields = gstar_fields()
    is_command = (fields[., 1] :== "command") :| (fields[., 1] :== "models")
    model = invtokens((fields[., 2] :* (is_command :| (fields[., 1] :== "formula")))')
    st_local("lags", strofreal(ustrregexm(model, "(?<!\w)(?:[lfd][(]|(?i:[ic]?[lfds][lfds0-9]*)(?:[(][^()]*[)])?[.])")))
    gstar_variables("needed", invtokens((fields[., 2] :* is_command)'), 1)
    gstar_variables("needed", invtokens(gstar_fields()[., 2]'), 0)
    st_local("needed", invtokens(uniqrows((tokens(st_local("needed")), st_local("touse"))')'))
}

// The variables and options as typed. The server reads them.
string scalar gstar_command()
{
    string scalar text

    text = " (" + st_local("endogenous") + " = " + st_local("instruments") + ")"
    text = "gstar " + st_local("anything") + (text == " ( = )" ? "" : text)
    return(text + (st_local("absorb") == "" ? "" : ", absorb(" + st_local("absorb") + ")"))
}

// Adds a row (name, value) for each value that is not empty.
void gstar_add(string matrix fields, string scalar name, string matrix values)
{
    real scalar i

    for (i = 1; i <= length(values); i++) {
        if (values[i] != "") fields = fields \ (name, values[i])
    }
}

string matrix gstar_fields()
{
    string matrix fields
    string scalar text, name, value, pattern
    real scalar i

    fields = J(0, 2, "")
    gstar_add(fields, "formula", st_local("formula"))
    if (st_local("anything") != "") gstar_add(fields, "command", gstar_command())
    for (i = 1; st_local("command" + strofreal(i)) != ""; i++) {
        gstar_add(fields, (st_local("models") == "" ? "command" : "models"), st_local("command" + strofreal(i)))
    }
    if (st_local("robust") != "") gstar_add(fields, "cluster", "[]")
    gstar_add(fields, "cluster", tokens(subinstr(subinstr(st_local("cluster"), "i.", ""), "#", "^")))
    gstar_add(fields, "dataset", st_local("dataset"))
    text = st_local("subset")
    if (st_local("lags") == "1" & st_local("follows") == "0") {
        text = st_local("touse") + (text == "" ? "" : " & (" + text + ")")
    }
    gstar_add(fields, "subset", text)
    gstar_add(fields, "replications", st_local("reps"))
    gstar_add(fields, "weights", st_local("wvar"))
    if (st_local("weight") == "pweight") gstar_add(fields, "weight_type", "probability")
    if (st_local("weight") == "fweight") gstar_add(fields, "weight_type", "frequency")
    if (st_local("level") != "" & (st_local("level") != "95" | st_local("follows") == "1")) {
        gstar_add(fields, "confidence", strofreal(strtoreal(st_local("level")) / 100, "%6.4f"))
    }
    text = strtrim(st_local("hypotheses"))
    gstar_add(fields, "hypotheses", (substr(text, 1, 1) == char(34) ? tokens(text) : text))

    // Any other option is a field of that name, which the server honours or refuses.
    text = strtrim(st_local("options"))
    pattern = "^(\w+) *([(](?:\x22[^\x22]*\x22|[(][^()]*[)]|[^()\x22])*[)]|)(.*)"
    while (text != "") {
        if (!ustrregexm(text, pattern)) gstar_stop("cannot read the option " + text, 198)
        name = ustrregexs(1)
        value = ustrregexs(2)
        text = strtrim(ustrregexs(3))
        if (value == "") value = "(true)"
        gstar_add(fields, name, tokens(substr(value, 2, strlen(value) - 2)))
    }
    if (st_local("follows") == "1" | st_local("lags") == "1") {
        if (!anyof(fields[., 1], "unit")) gstar_add(fields, "unit", st_global("_dta[iis]"))
        // The server's lags go by steps of one.
        if (!anyof(fields[., 1], "time") & anyof((1, .), strtoreal(st_global("_dta[_TSdelta]")))) {
            gstar_add(fields, "time", st_global("_dta[tis]"))
        }
    }
    if (st_local("analysis") == "regression" & st_local("follows") == "0" & !anyof(fields[., 1], "return_vcov")) {
        text = strlower(invtokens((fields[., 1] :+ "=" :+ fields[., 2])'))
        if (!ustrregexm(text, " (multiway=max_se|df=young|df=hansen)")) gstar_add(fields, "return_vcov", "true")
    }
    return(fields)
}

// The calls ---------------------------------------------------------------------------------------------------------

// One line of a curl config file. Backslashes and quotes are escaped, and no value can start a new line.
string scalar gstar_line(string scalar name, string scalar value)
{
    string scalar text

    text = subinstr(value, char(92), char(92) + char(92))
    text = subinstr(text, char(34), char(92) + char(34))
    text = subinstr(subinstr(text, char(10), " "), char(13), " ")
    return(name + " = " + char(34) + text + char(34))
}

string scalar gstar_head(string scalar path)
{
    string matrix text
    real scalar handle

    if (!fileexists(path)) return("")
    handle = fopen(path, "r")
    text = fread(handle, 30000)
    fclose(handle)
    return(length(text) ? text : "")
}

// The shell sees only the name of a temporary file. The address, the key and the fields are inside it.
void gstar_call(string scalar path, string colvector more, string scalar output, real scalar tries)
{
    string colvector lines
    string scalar config, headers, errors, answer
    real scalar handle, i

    config = st_tempfilename()
    headers = st_tempfilename()
    errors = st_tempfilename()
    lines = "silent" \ "show-error" \ "globoff" \ gstar_line("stderr", errors) \ gstar_line("proto", "=http,https")
    lines = lines \ gstar_line("connect-timeout", "10") \ gstar_line("dump-header", headers)
    lines = lines \ gstar_line("url", ustrregexra(st_local("url"), "/+\z", "") + path) \ gstar_line("output", output)
    if (st_local("key") != "") lines = lines \ gstar_line("header", "X-API-Key: " + st_local("key"))
    lines = lines \ more
    unlink(config)
    unlink(headers)
    unlink(errors)
    unlink(output)
    handle = fopen(config, "w")
    for (i = 1; i <= rows(lines); i++) fput(handle, lines[i])
    fclose(handle)
    stata("quietly shell curl -q --config " + char(34) + config + char(34))
    unlink(config)

    answer = gstar_head(errors)
    if (tries > 1 & (answer != "" | ustrregexm(gstar_head(headers), "(?m)^HTTP/\S+ (?:429|50[234])"))) {
        stata("sleep 2000")
        gstar_call(path, more, output, tries - 1)
        return
    }
    if (answer != "") gstar_stop("no answer from " + st_local("url") + ": " + answer, 677)
    answer = gstar_head(headers)
    if (answer == "") gstar_stop("curl did not run: install it, and on Windows do not use batch mode", 601)
    if (ustrregexm(answer, "(?s)\A(?!.*HTTP/[0-9.]+ [345]).*HTTP/[0-9.]+ 2")) return
    answer = gstar_head(output)
    if (ustrregexm(answer, ".code.: ?.(\w+)., ?.detail.: ?.(.*)., ?.field.:")) {
        answer = ustrunescape(ustrregexs(2)) + " [" + ustrregexs(1) + "]"
    }
    gstar_stop("the server refused: " + answer, 198)
}

// Even a quick analysis is queued, so that one computation gives the printout and the figures.
void gstar_submit()
{
    string matrix fields
    string colvector lines
    string scalar output
    real scalar i

    fields = gstar_fields()
    lines = J(0, 1, "")
    for (i = 1; i <= rows(fields); i++) {
        lines = lines \ gstar_line("form-string", fields[i, 1] + "=" + fields[i, 2])
    }
    if (st_local("dataset") == "") {
        lines = lines \ gstar_line("form", "file=@" + char(34) + subinstr(st_local("data"), char(92), "/") + char(34))
    }
    output = st_tempfilename()
    gstar_call("/v1/" + st_local("analysis") + "?async=true", lines, output, 1)
    if (!ustrregexm(gstar_head(output), "^..id.: ?.([0-9a-f]+)")) gstar_stop("the answer is not gstar's", 198)
    st_local("job", ustrregexs(1))
}

void gstar_collect()
{
    string colvector plain
    string scalar job, output, answer, extension
    real scalar shown, due

    plain = gstar_line("request", "GET")
    job = "/v1/jobs/" + st_local("job")
    output = st_tempfilename()
    shown = 0
    do {
        // A job outlasts a restart of the server, so these calls are tried for half a minute.
        gstar_call(job + "?wait=2", plain, output, 15)
        answer = substr(gstar_head(output), 1, 200)
        due = 0
        if (ustrregexm(answer, ".status.: ?.(?:queued|running).,.*?.done.: ?([0-9]+), ?.total.: ?([0-9]+)")) {
            due = 1 + floor(49 * strtoreal(ustrregexs(1)) / max((1, strtoreal(ustrregexs(2)))))
        }
        if (due > shown) {
            if (shown == 0) printf("{txt}%s\n", "0%" + 44 * "-" + "100%")
            printf("{txt}%s", (due - shown) * ".")
            displayflush()
            shown = due
        }
    } while (due > 0)
    if (shown > 0) printf("{txt}%s\n", (50 - shown) * ".")

    // A job that failed gives its error here.
    gstar_call(job + "/result?format=text", plain, st_local("printout"), 15)
    gstar_call(job + "/result?format=dta&table=all", plain, st_local("cells"), 15)
    if (st_local("saving") != "") {
        extension = substr(pathsuffix(st_local("saving")), 2, .)
        gstar_call(job + "/result?format=" + extension, plain, st_local("saved"), 15)
    }
}

// The result, which is in memory as one row for each cell: table, row, column, number, text ---------------------------

real colvector gstar_where(string scalar table, string scalar column)
{
    real colvector found

    found = (st_sdata(., "table") :== table) :& strmatch(st_sdata(., "column"), column)
    return(sum(found) ? select((1::st_nobs()), found) : J(0, 1, .))
}

real colvector gstar_numbers(string scalar table, string scalar column)
{
    real colvector places

    places = gstar_where(table, column)
    return(rows(places) ? st_data(places, "number") : J(0, 1, .))
}

string colvector gstar_texts(string scalar table, string scalar column)
{
    real colvector places

    places = gstar_where(table, column)
    return(rows(places) ? st_sdata(places, "text") : J(0, 1, ""))
}

// A coefficient's name as Stata has it: _cons, 1998.year, L2.age, 2.race#c.age, c.age#c.age.
string scalar gstar_name(string scalar term)
{
    string rowvector parts
    real scalar i

    if (term == "Intercept") return("_cons")
    if (ustrregexm(term, "^I[(](\w+)\^2[)]\z")) return("c." + ustrregexs(1) + "#c." + ustrregexs(1))
    if (ustrregexm(term, "^([lfd])[(](\w+),? ?([0-9]*)[)]\z")) {
        return(strupper(ustrregexs(1)) + ustrregexs(3) + "." + ustrregexs(2))
    }
    if (!ustrregexm(term + ":", "^(?:(?:\w+|C[(]\w+[)]\[T[.][0-9]{1,9}\]):)+\z")) return(ustrtoname(term))
    parts = tokens(subinstr(term, ":", " "))
    for (i = 1; i <= cols(parts); i++) {
        if (ustrregexm(parts[i], "^C[(](\w+)[)]\[T[.]([0-9]+)\]\z")) {
            parts[i] = ustrregexs(2) + "." + ustrregexs(1)
        }
        else if (cols(parts) > 1) {
            parts[i] = "c." + parts[i]
        }
    }
    return(invtokens(parts, "#"))
}

string matrix gstar_stripe(string colvector names)
{
    string matrix stripe
    real scalar i

    stripe = J(rows(names), 2, "")
    for (i = 1; i <= rows(names); i++) stripe[i, 2] = gstar_name(names[i])
    return(stripe)
}

// A table's numbers as a Stata matrix, if it has any.
void gstar_matrix(string scalar table, string scalar target)
{
    string colvector names, columns, labels
    real colvector places, numbers, lines
    real matrix cells
    real scalar i

    places = gstar_where(table, "*")
    if (rows(places) == 0) return
    columns = st_sdata(places, "column")
    numbers = st_data(places, "number")
    lines = st_data(places, "row")
    names = J(0, 1, "")
    if (anyof(("coefficients", "tests", "methods"), table)) {
        names = ("estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high")'
    }
    for (i = 1; i <= rows(places); i++) {
        if (numbers[i] < . & !anyof(names, columns[i])) names = names \ columns[i]
    }
    cells = J(max(lines), rows(names), .)
    for (i = 1; i <= rows(places); i++) {
        if (numbers[i] < .) cells[lines[i], sum((1::rows(names)) :* (names :== columns[i]))] = numbers[i]
    }
    st_matrix(target, cells)
    st_matrixcolstripe(target, gstar_stripe(names))
    labels = gstar_texts(table, (table == "coefficients" ? "term" : "method"))
    if (rows(labels) == rows(cells)) st_matrixrowstripe(target, gstar_stripe(labels))
}

// What is posted. Only a regression has b and V, so that test and lincom never stand in for a bootstrap.
void gstar_estimates()
{
    string matrix stripe
    real matrix estimates, cells

    cells = sum(gstar_numbers("scalars", "n_dropped.*"))
    if (st_local("lags") == "1" | st_local("models") != "") cells = cells - sum(gstar_numbers("scalars", "n_dropped.subset"))
    st_local("dropped", strofreal(cells > 0 | (st_local("lags") == "1" & st_local("subset") != "")))
    st_local("warnings", strtrim(invtokens(("", gstar_texts("warnings", "code")'))))
    st_local("method", invtokens(("", gstar_texts("recommendation", "method")'), ""))
    st_local("reliability", invtokens(("", gstar_texts("recommendation", "reliability")'), ""))
    st_numscalar(st_local("clusters"), min(gstar_numbers("scalars", "n_clusters.*") \ .))
    st_numscalar(st_local("seed"), min(gstar_numbers("settings", "seed") \ .))
    st_numscalar(st_local("df"), .)
    if (st_local("analysis") != "regression") return

    st_numscalar(st_local("df"), min(gstar_numbers("coefficients", "df") \ .))
    stripe = gstar_stripe(gstar_texts("coefficients", "term"))
    estimates = gstar_numbers("coefficients", "estimate")'
    if (cols(estimates) != rows(stripe)) return
    st_matrix(st_local("b"), estimates)
    st_matrixcolstripe(st_local("b"), stripe)
    st_local("posted", st_local("b"))

    // Each row of vcov is its term, then its numbers. Null cells are left out.
    cells = gstar_numbers("vcov", "*")
    if (rows(cells) != rows(stripe) * (rows(stripe) + 1)) return
    cells = rowshape(cells, rows(stripe))
    cells = cells[., 2..cols(cells)]
    st_matrix(st_local("V"), (cells + cells') / 2)
    st_matrixcolstripe(st_local("V"), stripe)
    st_matrixrowstripe(st_local("V"), stripe)
    st_local("posted", st_local("b") + " " + st_local("V"))
}

// Stores the scalars, tables and texts in e() or r().
void gstar_store(string scalar kind)
{
    string matrix names
    real rowvector numbers
    string scalar source, target
    real scalar i

    if (kind == "r") st_rclear()
    names = (st_matrixcolstripe(st_local("m_scalars"))[., 2]', "N_clust", "df_r", "seed")
    numbers = st_matrix(st_local("m_scalars"))
    numbers = (numbers, st_numscalar(st_local("clusters")), st_numscalar(st_local("df")), st_numscalar(st_local("seed")))
    for (i = 1; i <= cols(names); i++) {
        if (numbers[i] < .) st_numscalar(kind + "(" + names[i] + ")", numbers[i])
    }
    st_numscalar(kind + "(N)", st_numscalar(kind + "(n_obs)"))
    names = tokens(st_local("tables"))
    for (i = 1; i <= cols(names); i++) {
        source = st_local("m_" + names[i])
        target = kind + "(" + names[i] + ")"
        if (rows(st_matrix(source)) == 0) continue
        st_matrix(target, st_matrix(source))
        st_matrixcolstripe(target, st_matrixcolstripe(source))
        st_matrixrowstripe(target, st_matrixrowstripe(source))
    }
    names = ("method", "reliability", "warnings", "analysis")
    for (i = 1; i <= cols(names); i++) st_global(kind + "(" + names[i] + ")", st_local(names[i]))
}

end
