# shellcheck shell=sh
# Prints what s6 knows, in tab-separated lines:
#   s6-service NAME "UP WANTED-UP EXIT-CODE SECONDS PID" IS-EXECUTABLE COMMAND-LINE DEATHS...
#   s6-declared NAME, for each service that the image has, whether or not s6 runs it
for dir in /etc/services.d/*/ /etc/s6-overlay/s6-rc.d/*/; do
	dir=${dir%/}
	case $dir in /etc/services.d/*) [ -d "$dir" ] ;; *) grep -qs longrun "$dir/type" ;; esac || continue
	printf 's6-declared\t%s\n' "${dir##*/}"
done
if command -v s6-svscan >/dev/null; then
	echo s6-installed
	command -v s6-svstat >/dev/null || echo s6-unaskable
	for dir in /run/s6/services/*/ /run/service/*/; do
		dir=${dir%/}
		case ${dir##*/} in s6-linux-init-* | s6rc-*) continue ;; esac
		[ -d "$dir" ] || continue
		status=$(s6-svstat -o up,wantedup,exitcode,updownfor,pid "$dir" 2>/dev/null) || status=
		pid=${status##* } line='' executable=false
		case $status in
		true*) line=$(tr '\0\n\t' '   ' 2>/dev/null <"/proc/$pid/cmdline" || ps -o args= -p "$pid" 2>/dev/null) ;;
		esac
		[ ! -x "$dir/run" ] || executable=true
		printf 's6-service\t%s\t%s\t%s\t%s' "${dir##*/}" "$status" "$executable" "$line"
		s6-svdt "$dir" 2>/dev/null | while read -r death; do printf '\t%s' "$death"; done
		echo
		# shellcheck disable=SC2034 # processes.sh reads it
		[ -z "$status" ] || supervised=1
	done
fi
