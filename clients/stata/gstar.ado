*! version 0.2.0
*! Cluster-robust inference, by the gstar program or on a gstar server

* No test can run Stata, so this file does little. It saves the data, writes
* down what was typed and estimated, and loads the answer. gstar's Python
* package reads the request (stata_client/) and writes the answer
* (formats/ado.py).

program define gstar, eclass
    version 14
    local cmdline `"gstar `0'"'
    syntax [anything] [if] [in] [aweight pweight fweight/] [, ///
        CLuster(string) Robust VCE(string) Absorb(string) ///
        ANALYsis(string) ENDOGenous(string) INSTruments(string) ///
        FORMula(string) SUBset(string) HYPotheses(string asis) ///
        Level(string) REPS(string) MODELS(namelist) DATAset(string) ///
        SCRIPT(string) LOG(string) SAVing(string) REPLACE URL(string) *]

    mata: gstar_check()
    * A do-file has its own models, and a design from numbers needs no data.
    local by_numbers = ("`analysis'" == "power") ///
        & ustrregexm(`"`options'"', "(?<!\w)icc *[(]")
    local apart = `by_numbers' | (`"`script'"' != "")
    if `"`anything'`formula'"' != "" local apart 0
    local follows = (`"`anything'`formula'"' == "") & !`apart'
    if `follows' & "`analysis'" == "audit" & "`models'" == "" {
        quietly estimates dir
        local models `r(names)'
    }
    if `"`level'"' == "" & !`follows' & c(level) != 95 local level = c(level)
    if `"`url'"' == "" local url : environment GSTAR_URL
    local key : environment GSTAR_API_KEY
    if `"$GSTAR_API_KEY"' != "" local key `"$GSTAR_API_KEY"'
    if `"`saving'"' != "" & "`replace'" == "" confirm new file `"`saving'"'

    tempfile request fits data answer saved
    local uploads = (`"`dataset'"' == "") | `follows'
    if `"`script'"' != "" confirm file `"`script'"'
    if `"`log'"' != "" confirm file `"`log'"'
    mata: gstar_write_file("script")
    mata: gstar_write_file("log")
    if `apart' {
        if `by_numbers' local uploads 0
        if !`uploads' local data
    }
    else if `follows' {
        tempvar touse
        tempname last
        quietly generate byte `touse' = 0
        local count = max(1, `: word count `models'')
        _estimates hold `last', copy restore nullok
        forvalues place = 1/`count' {
            local stored : word `place' of `models'
            if "`stored'" != "" quietly estimates restore `stored'
            tempvar own
            quietly generate byte `own' = e(sample)
            quietly replace `touse' = 1 if `own'
            mata: gstar_write_estimates()
        }
        _estimates unhold `last'
    }
    else if `uploads' {
        marksample touse, novarlist
        if `"`anything'"' != "" {
            markout `touse' `anything' `endogenous' `instruments'
        }
        gettoken kind grouping : vce
        local grouping `grouping' `cluster' `absorb'
        mata: gstar_variables("ids", st_local("grouping"), 0)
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

    if `uploads' & `apart' {
        if _N == 0 | c(changed) {
            display as error "load the do-file's data afresh, with use"
            exit 4
        }
        preserve
        quietly save `"`data'"'
        restore
    }
    else if `uploads' {
        quietly count if `touse'
        if r(N) == 0 error 2000
        preserve
        mata: gstar_choose()
        if "`marker'" == "" quietly keep if `touse'
        keep `needed'
        * With a date format, a variable would be no number to gstar.
        quietly ds, has(type numeric)
        format `r(varlist)' %10.0g
        quietly save `"`data'"'
        restore
    }

    * The gstar program if there is one, and else a server through curl.
    mata: gstar_run_program()
    capture confirm file `"`answer'"'
    if _rc {
        if `"`url'"' == "" local url "http://127.0.0.1:8000"
        mata: gstar_submit()
        capture noisily mata: gstar_collect()
        local rc = _rc
        capture mata: gstar_remove_job()
        if _rc display as text "The job stays on the server until it expires."
        if `rc' exit `rc'
    }

    tempname b V
    mata: gstar_load("show")
    if `"`saving'"' != "" quietly copy `"`saved'"' `"`saving'"', `replace'
    * Observations that were sent only for lags, or for another model.
    if "`marker'`models'" != "" local left_out = `left_out' - `outside'
    local is_whole = `left_out' == 0 & ("`marker'" == "" | `"`subset'"' == "")

    if `follows' | `apart' {
        if !`is_whole' {
            display as error "gstar left out observations of e(sample)."
        }
        * The user's estimates stay in e().
        mata: gstar_load("r")
        exit
    }
    if `uploads' & `is_whole' local sample esample(`touse')
    ereturn post `posted', `sample'
    mata: gstar_load("e")
    ereturn local depvar "`: word 1 of `anything''"
    ereturn local cmdline `"`cmdline'"'
    ereturn local cmd "gstar"
end

version 14
mata:

// The request ---------------------------------------------------------------

void gstar_stop(string scalar message, real scalar code)
{
    displayas("error")
    display(message, 1)
    exit(code)
}

// Finds the analysis and the format of saving(), which go into addresses.
void gstar_check()
{
    string scalar word, names, endings

    // An analysis's name alone refers to the last estimates.
    word = subinstr(strtrim(st_local("anything")), "_", "-")
    names = "report regression table did effective-clusters diagnostics"
    names = names + " cluster-estimates wild-bootstrap pairs-bootstrap"
    names = names + " randomization clustering-level placebo audit power"
    if (st_local("analysis") == "" & anyof(tokens(names), word)) {
        st_local("analysis", word)
        st_local("anything", "")
    }
    if (st_local("analysis") == "") st_local("analysis", "regression")
    if (!ustrregexm(st_local("analysis"), "^[a-z-]+\z")) {
        gstar_stop("analysis() takes a name such as wild-bootstrap", 198)
    }

    if (st_local("saving") == "") return
    endings = ".html .tex .md .txt .csv .dta .json .docx .xlsx"
    if (!anyof(tokens(endings), pathsuffix(st_local("saving")))) {
        gstar_stop("saving() must end in one of " + endings, 198)
    }
    st_local("extension", substr(pathsuffix(st_local("saving")), 2, .))
}

// Adds to a file. No text can start a new line.
void gstar_write(string scalar path, string colvector lines)
{
    real scalar handle, i

    handle = fopen(path, "a")
    for (i = 1; i <= rows(lines); i++) {
        fput(handle, ustrregexra(lines[i], "[\r\n]", " "))
    }
    fclose(handle)
}

// The estimates in e(), which gstar must reproduce.
void gstar_write_estimates()
{
    string colvector lines, names
    string matrix stripe

    if (st_global("e(cmdline)") == "" | st_global("e(cmd)") == "gstar") {
        gstar_stop("first run a command such as regress, or give a model", 301)
    }
    lines = "cmdline " + st_global("e(cmdline)")
    st_local("commands", st_local("commands") + " " + st_global("e(cmdline)"))
    st_local("samples", st_local("samples") + " " + st_local("own"))
    lines = lines \ ("sample " + st_local("own"))
    lines = lines \ ("N " + strofreal(st_numscalar("e(N)"), "%24.16e"))
    stripe = st_matrixcolstripe("e(b)")
    if (rows(stripe) > 0) {
        names = " " :+ stripe[., 1] :+ ":" :+ stripe[., 2]
        names = strofreal(st_matrix("e(b)")', "%24.16e") :+ names
        lines = lines \ ("b " :+ names)
    }
    gstar_write(st_local("fits"), lines)
}

// The lines of the file that a local names, each after the local's name.
void gstar_write_file(string scalar name)
{
    if (st_local(name) == "") return
    gstar_write(st_local("fits"), (name + " ") :+ cat(st_local(name)))
}

// A line for each of these locals: its name and its text.
string colvector gstar_locals(string scalar names)
{
    string colvector lines
    real scalar i

    lines = tokens(names)'
    for (i = 1; i <= rows(lines); i++) {
        lines[i] = lines[i] + " " + st_local(lines[i])
    }
    return(lines)
}

void gstar_write_request(string colvector lines)
{
    string colvector whole
    string scalar names

    names = "analysis anything formula cluster robust vce subset hypotheses"
    names = names + " level reps models options if in weight absorb endogenous"
    names = names + " instruments dataset wvar marker"
    whole = lines \ gstar_locals(names)
    whole = whole \ ("unit " + st_global("_dta[iis]"))
    whole = whole \ ("time " + st_global("_dta[tis]"))
    whole = whole \ ("delta " + st_global("_dta[_TSdelta]"))
    if (fileexists(st_local("fits"))) whole = whole \ cat(st_local("fits"))
    unlink(st_local("request"))
    gstar_write(st_local("request"), whole)
}

// Adds the variables that a text mentions to a local. Stata's own syntax may
// abbreviate them, or have patterns.
void gstar_variables(string scalar target, string scalar text,
    real scalar is_stata)
{
    string rowvector words
    string scalar found, patterns
    real scalar i, has_patterns

    words = tokens(ustrregexra(text, "\W+", " "))
    if (length(words) == 0) return
    words = words :+ (is_stata ? "*" : "")
    patterns = "[*?]|\w *- *[^\W\d]|\w~\w|\b_all\b"
    has_patterns = is_stata & ustrregexm(text, patterns)
    found = ""
    for (i = 1; i <= st_nvar(); i++) {
        if (has_patterns | any(strmatch(st_varname(i), words))) {
            found = found + " " + st_varname(i)
        }
    }
    st_local(target, strtrim(st_local(target) + found))
}

// The variables to send. Lags need every observation, and so a marker.
void gstar_choose()
{
    string scalar model, lags, others
    string colvector needed

    model = st_local("commands") + " " + st_local("anything") + " "
    model = model + st_local("endogenous") + " " + st_local("instruments")
    model = model + " " + st_local("absorb")
    lags = "(?<!\w)(?:[lfd][(]|(?i:[ic]?[lfds][lfds0-9]*)(?:[(][^()]*[)])?[.])"
    if (ustrregexm(model + " " + st_local("formula"), lags)) {
        st_local("marker", st_local("touse"))
    }
    gstar_variables("needed", model, 1)

    others = "formula cluster vce subset hypotheses options wvar samples touse"
    others = invtokens(ustrregexrf(gstar_locals(others), "^\w+", "")')
    if (st_local("marker") != "" | st_local("follows") == "1") {
        others = others + " " + st_global("_dta[iis]")
        others = others + " " + st_global("_dta[tis]")
    }
    gstar_variables("needed", others, 0)
    needed = uniqrows(tokens(st_local("needed"))')
    st_local("needed", invtokens(needed'))
}

// The calls. The shell sees only the name of a temporary file ---------------

void gstar_run_program()
{
    string scalar command, path

    command = st_global("GSTAR_COMMAND")
    if (command == "") command = "gstar"
    gstar_write_request(gstar_locals("answer data saved extension url key"))
    unlink(st_local("answer"))
    path = char(34) + st_local("request") + char(34)
    (void) _stata("quietly shell " + command + " stata " + path)
    unlink(st_local("request"))
}

// One line of a curl config file, with backslashes and quotes escaped.
string scalar gstar_line(string scalar name, string scalar value)
{
    string scalar text

    text = subinstr(value, char(92), char(92) + char(92))
    text = subinstr(text, char(34), char(92) + char(34))
    return(name + " = " + char(34) + text + char(34))
}

// A form's field that is read from the file which a local names.
string scalar gstar_part(string scalar start, string scalar name)
{
    string scalar path

    path = subinstr(st_local(name), char(92), "/")
    return(gstar_line("form", start + char(34) + path + char(34)))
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

void gstar_call(string scalar path, string colvector more,
    string scalar output, real scalar tries)
{
    string colvector lines
    string scalar config, headers, errors, answer, url
    string scalar here, busy, fine, refusal
    real scalar is_busy

    config = st_tempfilename()
    headers = st_tempfilename()
    errors = st_tempfilename()
    url = ustrregexra(st_local("url"), "/+\z", "")
    lines = "silent" \ "show-error" \ "globoff" \ more
    lines = lines \ gstar_line("stderr", errors)
    lines = lines \ gstar_line("proto", "=http,https")
    lines = lines \ gstar_line("connect-timeout", "10")
    lines = lines \ gstar_line("dump-header", headers)
    lines = lines \ gstar_line("url", url + path)
    lines = lines \ gstar_line("output", output)
    if (st_local("key") != "") {
        lines = lines \ gstar_line("header", "X-API-Key: " + st_local("key"))
    }
    // A proxy would get the key and the data, and cannot reach this machine.
    here = "(?i)^(?:https?://)?(?:localhost|127[.0-9]+|\[::1\])(?:[:/]|\z)"
    if (ustrregexm(url, here)) lines = lines \ gstar_line("noproxy", "*")
    unlink(config)
    unlink(headers)
    unlink(errors)
    unlink(output)
    gstar_write(config, lines)
    stata("quietly shell curl -q --config " + char(34) + config + char(34))
    unlink(config)

    answer = gstar_head(errors)
    busy = "(?m)^HTTP/\S+ (?:429|50[234])"
    is_busy = ustrregexm(gstar_head(headers), busy)
    if (tries > 1 & (answer != "" | is_busy)) {
        stata("sleep 2000")
        gstar_call(path, more, output, tries - 1)
        return
    }
    if (answer != "") gstar_stop("no answer from " + url + ": " + answer, 677)
    answer = gstar_head(headers)
    if (answer == "") gstar_stop("neither gstar nor curl would start", 601)
    fine = "(?s)\A(?!.*HTTP/[0-9.]+ [345]).*HTTP/[0-9.]+ 2"
    if (ustrregexm(answer, fine)) return
    answer = gstar_head(output)
    refusal = ".code.: ?.(\w+)., ?.detail.: ?.(.*)., ?.field.:"
    if (ustrregexm(answer, refusal)) {
        answer = ustrunescape(ustrregexs(2)) + " [" + ustrregexs(1) + "]"
    }
    gstar_stop("the server refused: " + answer, 198)
}

// Even a quick analysis is queued, so that one computation gives every format.
void gstar_submit()
{
    string colvector lines
    string scalar output, path

    gstar_write_request(J(0, 1, ""))
    lines = gstar_part("stata=<", "request")
    if (st_local("uploads") == "1") {
        lines = lines \ gstar_part("file=@", "data")
    }
    output = st_tempfilename()
    path = "/v1/" + st_local("analysis") + "?async=true"
    gstar_call(path, lines, output, 1)
    if (!ustrregexm(gstar_head(output), "^..id.: ?.([0-9a-f]+)")) {
        gstar_stop("the answer is not gstar's", 198)
    }
    st_local("job", "/v1/jobs/" + ustrregexs(1))
}

void gstar_collect()
{
    string scalar plain, output, pattern, path
    real scalar shown, due

    plain = gstar_line("request", "GET")
    output = st_tempfilename()
    pattern = ".status.: ?.(?:queued|running).,.*?"
    pattern = pattern + ".done.: ?([0-9]+), ?.total.: ?([0-9]+)"
    shown = 0
    do {
        // A job outlasts a restart of the server, so these calls are repeated.
        gstar_call(st_local("job") + "?wait=2", plain, output, 15)
        due = 0
        if (ustrregexm(substr(gstar_head(output), 1, 200), pattern)) {
            due = strtoreal(ustrregexs(1)) / max((1, strtoreal(ustrregexs(2))))
            due = 1 + floor(49 * due)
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
    path = st_local("job") + "/result?format="
    gstar_call(path + "ado", plain, st_local("answer"), 15)
    if (st_local("extension") != "") {
        gstar_call(path + st_local("extension"), plain, st_local("saved"), 15)
    }
}

void gstar_remove_job()
{
    string scalar how

    how = gstar_line("request", "DELETE")
    gstar_call(st_local("job"), how, st_tempfilename(), 1)
}

// The answer ----------------------------------------------------------------

// "show" prints it and makes b and V. "e" and "r" store all else there.
void gstar_load(string scalar step)
{
    string colvector lines
    string matrix row_names, column_names
    string scalar word, rest, name, text, target
    real rowvector values
    real scalar i

    lines = cat(st_local("answer"))
    displayas("text")
    if (step == "r") st_rclear()
    for (i = 1; i <= rows(lines); i++) {
        word = substr(lines[i], 1, strpos(lines[i] + " ", " ") - 1)
        rest = substr(lines[i], strlen(word) + 2, .)
        if (word == "error") gstar_stop(rest, 198)
        if (anyof(("local", "scalar", "macro", "matrix"), word)) {
            name = substr(rest, 1, strpos(rest + " ", " ") - 1)
            text = substr(rest, strlen(name) + 2, .)
            target = step + "(" + name + ")"
            row_names = column_names = J(0, 2, "")
            values = J(1, 0, .)
        }
        if (word == "row") row_names = row_names \ ("", rest)
        if (word == "column") column_names = column_names \ ("", rest)
        if (word == "values") values = values, strtoreal(tokens(rest))
        if (step == "show") {
            if (word == "print") display(rest, 1)
            if (word == "local") st_local(name, text)
        }
        else {
            if (word == "scalar") st_numscalar(target, strtoreal(text))
            if (word == "macro") st_global(target, text)
        }
        if (word != "end") continue
        if (anyof(("b", "V"), name) != (step == "show")) continue
        if (step == "show") {
            target = st_local(name)
            st_local("posted", st_local("posted") + " " + target)
        }
        st_matrix(target, rowshape(values, rows(row_names)))
        st_matrixrowstripe(target, row_names)
        st_matrixcolstripe(target, column_names)
    }
}

end
