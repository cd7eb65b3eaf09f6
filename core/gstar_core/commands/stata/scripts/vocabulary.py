"""What the commands that gstar does not follow can change. Any command that is not listed may change everything."""

import re

from gstar_core.commands.stata.scripts.prefixes import Command

_LEAVE_THE_DATA = """
    about adopath asdoc assert avplot binscatter boottest br:owse ci cibar cls codebook coefplot collect compare
    compress conf:irm cor:relate d:escribe di:splay dir distinct dtable ed:it erase estadd estat estout esttab
    etable export file findit fo:rmat gr:aph hausman h:elp hist:ogram inspect isid kdensity la:bel line l:ist log
    lookfor lowess lpoly ls lvr2plot margins marginsplot mat:rix matlist mdesc misstable mkdir more net nlcom note:s
    numlabel outreg outreg2 ou:tsheet pause pr:ogram putdocx putexcel putpdf pwcorr pwd qnorm ranksum ret:urn rm
    rmdir rvfplot rvpplot sc:atter set signrank sktest spearman ssc swilk ta:bulate tab1 tab2 table tabout tabstat
    testnl timer translate tsline ttest tw:oway unique vers:ion vif which xtdes:cribe xtline xtsum xttab xttest0
    xttest3 xtoverid xtserial prtest postfile post postclose signtest oneway kwallis ksmirnov sdtest
    acprplot ameans asdocx balancetable bgodfrey binscatter2 binsreg catplot centile ciplot cmdlog cmogram constraint
    contrast copy corrgram corrtex cprplot dataout dfuller dotplot dwstat eclplot est2tex estwrite event_plot fitstat
    fre frmttable grc1leg grc1leg2 grstyle heatplot hettest iebaltab imtest latab latabstat lincomest linktest lroc
    lrtest lstat marginscontplot mat2txt mfx mkmat orth_out outtable ovtest parmest power psacalc pwcompare pwcorr_a
    query rddensity rdbwselect rdplot rivtest robvar sampsi shell sleep spmap sutex sutex2 sysdir tablist tabi
    tex texdoc texsave translator type univar weakiv which window xlincom xml_tab xtcsd xttest2 xtunitroot
    alpha screeplot addplot clttest esize est2vec gr_edit grinter hotelling mcc mtable palette prchange
    prtab prvalue setx sigstar svyset tabmiss ttesti ttable2 xsvmat
"""
LEAVE_THE_DATA = _LEAVE_THE_DATA.split()
"""They only display, export or label, unless an option names a new variable."""

_OTHER_ESTIMATORS = """
    anova arima biprobit bootstrap clogit cnsreg csdid didregress fracreg glm heckman intreg ivprobit ivtobit
    jackknife meglm melogit meologit meoprobit mixed mlogit mprobit nbreg newey prais qreg rdrobust reg3
    ritest rreg sqreg stcox streg sureg svy tobit truncreg twopm xtabond xtabond2 xtdidregress xtdpdsys xtgee xtgls
    xtivreg xtlogit xtmixed xtnbreg xtologit xtpcse xtpoisson xtprobit xtregar xtscc xttobit zinb zip
    acreg arch betareg bs cgmreg cgmwildboot cloglog cmp conleyreg did2s did_imputation did_multiplegt dprobit drdid
    eivreg eventstudyinteract gologit2 gsem hdidregress heckprob hetprobit ivlasso ivpoisson jive leebounds mhtexp
    mvreg newey2 nl ols_spatial_HAC pdslasso permute poi2hdfe ppml randcmd reg2hdfe rwolf rwolf2 sdid sem spreg
    spregress spxtregress suregr teffects var wildbootstrap wyoung xsmle xtdpdgmm xtfmb xthdidregress xthtaylor
    xtmelogit xtoprobit xtpqml _regress brl cluster2 etreg firthlogit gllamm gmm logit2 manova menbreg mepoisson
    meqrlogit meqrpoisson oglm probit2 relogit semipar somersd stcrreg xtdpd xtfevd
"""
OTHER_ESTIMATORS = _OTHER_ESTIMATORS.split()
"""They fit a model that gstar does not, and leave the data as they are."""

CHANGE_THE_FIT = (
    "est:imates",
    "estpost",
    "eret:urn",
    "mean",
    "eststo",
    "suest",
    "proportion",
    "ratio",
    "total",
    "fac:tor",
    "pca",
    "rot:ate",
)
"""They leave the data, but may put another fit in the place of the last."""

KEEP_THE_FIT = ("append", "collapse", "contract", "expand", "fillin", "joinby", "merge", "reshape", "svmat")
"""They may change all of the data, but the last fit can still be tested."""

CHANGE_WHAT_THEY_NAME = (
    "recode",
    "destring",
    "tostring",
    "winsor2",
    "mvencode",
    "mvdecode",
    "recast",
    "dec:ode",
    "winsor",
)
"""They change the variables of their varlist, or make those of an option."""

MAKE_VARIABLES_BEGINNING = {
    "stset": "_",
    "estsimp": "b",
    **dict.fromkeys(("dfbeta", "impute", "mkspline", "simqi"), ""),
}
"""They add variables whose names begin so, and change no others."""

MAKE_THEIR_FIRST = ("predict", "predictnl", "xtile", "pctile", "clonevar", "gegen", "ereplace", "fastxtile", "astile")
"""They make the variable that they name first."""

SET_MACROS = ("args", "gettoken", "unab", "fvunab", "tsunab", "levelsof", "marksample")
"""They set locals that they name."""


def leaves_the_data(command: Command) -> bool:
    """Whether it only displays, labels or exports. Some commands that usually do have a form that does more."""
    bare = command.bare
    if re.match(r"duplicates (r|l|e|b)|mata:? mata |mata (clear|set|drop)|!|\.\w|regsave\b.*\busing ", bare):
        return True
    if not command.is_one_of(*LEAVE_THE_DATA) or re.match(r"set obs|file read", bare):
        return False
    if command.is_one_of("d:escribe", "table", "parmest") and re.search(r",.*\b(replace|norestore|fast)\b(?!\))", bare):
        return False
    if command.name == "xsvmat" and re.search(r"\b(norestore|fast)\b", bare):
        return False
    has_an_option = not command.is_one_of("esttab", "estout", "outreg2", "gr:aph") and "," in bare
    makes_variables = has_an_option and re.search(r"[ ,]g(e|en|ene|ener|enera|enerat|enerate)? ?\(", bare)
    return not (makes_variables or (command.name == "margins" and re.search(r"\bpost\b", bare)))
