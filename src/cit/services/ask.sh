#!/bin/sh
# Runs as root in the container, and prints what s6 knows, one tab-separated line for each service:
#   service NAME "UP WANTED-UP EXIT-CODE SECONDS PID" IS-EXECUTABLE COMMAND-LINE DEATHS...
# and "declared NAME" for each service that the image has, whether or not s6 runs it yet.
PATH=$PATH:/usr/local/bin:/command
command -v s6-svscan >/dev/null || exit 0
command -v s6-svstat >/dev/null || echo unaskable
for dir in /etc/services.d/*/; do
	dir=${dir%/}
	[ ! -d "$dir" ] || printf 'declared\t%s\n' "${dir##*/}"
done
for dir in /run/s6/services/*/ /run/service/*/; do
	dir=${dir%/}
	[ -d "$dir" ] || continue
	status=$(s6-svstat -o up,wantedup,exitcode,updownfor,pid "$dir" 2>/dev/null) || status=
	pid=${status##* } line='' executable=false
	case $status in
	true*) line=$(tr '\0\n\t' '   ' 2>/dev/null <"/proc/$pid/cmdline" || ps -o args= -p "$pid" 2>/dev/null) ;;
	esac
	[ ! -x "$dir/run" ] || executable=true
	printf 'service\t%s\t%s\t%s\t%s' "${dir##*/}" "$status" "$executable" "$line"
	s6-svdt "$dir" 2>/dev/null | while read -r death; do printf '\t%s' "$death"; done
	echo
done
