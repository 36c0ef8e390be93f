# shellcheck shell=sh
# Prints "process PID PARENT COMMAND-LINE" for each process, unless s6 has already shown what runs.
printf 'self\t%s\n' $$
if [ -n "${supervised:-}" ]; then
	:
elif [ -r /proc/self/stat ]; then
	for dir in /proc/[0-9]*; do
		read -r stat 2>/dev/null <"$dir/stat" || continue
		stat=${stat##*) ? }
		printf 'process\t%s %s %s\n' "${dir##*/}" "${stat%% *}" "$(tr '\0\n\t' '   ' 2>/dev/null <"$dir/cmdline")"
	done
else
	ps -A -ww -o pid= -o ppid= -o args= 2>/dev/null | while read -r line; do printf 'process\t%s\n' "$line"; done
fi
