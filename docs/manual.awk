# Turns a page of the docs into a manual page:
#
#   awk -f manual.awk -v page=NAME.SECTION -v summary=TEXT -v version=VERSION CHANGELOG PAGE.md
#
# General converters keep tables as tables, which at 80 columns nobody can read. Here each row
# becomes a paragraph under its first cell.

function escape(text) {
    gsub(/\\/, "\\e", text)
    gsub(/'/, "\\(aq", text)
    return text
}

function literal(text) {
    text = escape(text)
    gsub(/-/, "\\-", text)
    return text
}

function without_links(text,    label, target) {
    while (match(text, /\[[^][]*\]\([^()]*\)/)) {
        label = target = substr(text, RSTART + 1, RLENGTH - 2)
        sub(/\]\(.*/, "", label)
        sub(/.*\]\((\.\.\/conf\/)?/, "", target)
        sub(/#.*/, "", target)
        if (target == "configuration.md")
            target = "**plcbridge.yaml**(5)"
        if (target != "" && index(label, target) == 0)
            label = label " (" target ")"
        text = substr(text, 1, RSTART - 1) label substr(text, RSTART + RLENGTH)
    }
    return text
}

# Backticks and ** may span lines, so `in_span` and `in_bold` last until the paragraph ends.
function inline(text,    parts, count, i, result) {
    count = split(without_links(text), parts, "`")
    for (i = 1; i <= count; i++) {
        if (i > 1)
            result = result ((in_span = !in_span) ? "\\fB" : "\\fR")
        parts[i] = in_span ? literal(parts[i]) : escape(parts[i])
        while (!in_span && parts[i] ~ /\*\*/)
            sub(/\*\*/, (in_bold = !in_bold) ? "\\fB" : "\\fR", parts[i])
        result = result parts[i]
    }
    return "\\&" result
}

function split_row(row, cells,    count, i) {
    gsub(/\\\|/, "\001", row)
    gsub(/^\| *| *\|$/, "", row)
    count = split(row, cells, / *\| */)
    for (i = 1; i <= count; i++)
        gsub(/\001/, "|", cells[i])
    return count
}

# The last column explains; those before it follow, each with its heading.
function print_row(row,    cells, count, i) {
    count = split_row(row, cells)
    print ".TP\n" inline(cells[1])
    if (cells[count] != "")
        print inline(cells[count])
    for (i = 2; i < count; i++)
        if (cells[i] != "")
            print ".br\n" inline(headings[i] ": " cells[i])
}

# The date is the release's, so that the same source always gives the same bytes.
NR == FNR {
    if ($1 == "--" && date == "")
        date = sprintf("%d-%02d-%02d", $(NF - 2),
                       (index("JanFebMarAprMayJunJulAugSepOctNovDec", $(NF - 3)) + 2) / 3, $(NF - 4))
    next
}

/^ *```/ { print ((in_code = !in_code) ? ".PP\n.RS 4\n.nf" : ".fi\n.RE"); next }
in_code { print "\\&" literal($0); next }
/^# / {
    name = substr(page, 1, length(page) - 2)
    printf ".TH %s %s %s \"plcbridge %s\"\n", toupper(name), substr(page, length(page)), date, version
    printf ".nh\n.ad l\n.SH NAME\n%s \\- %s\n.SH DESCRIPTION\n", name, summary
    next
}
/^## / { gsub(/`/, ""); print ".SH " escape(toupper(substr($0, 4))); next }
/^###/ { gsub(/^#+ |`/, ""); print ".SS " escape($0); next }
/^\|/ {
    if (++table_line == 1)
        split_row($0, headings)
    else if (table_line > 2)
        print_row($0)
    next
}
/^$/ { table_line = in_paragraph = in_span = in_bold = 0; next }
sub(/^ *[-*] /, "") { print ".IP \\(bu 2"; in_paragraph = 1 }
/^ *[0-9]+\. / { print ".IP " $1 " 4"; sub(/^ *[0-9]+\. /, ""); in_paragraph = 1 }
!in_paragraph { print ".PP"; in_paragraph = 1 }
{ sub(/^ +/, ""); print inline($0) }
