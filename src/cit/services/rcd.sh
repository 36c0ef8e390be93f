# shellcheck shell=sh
# Prints what rcd knows, in tab-separated lines:
#   rcd-file PATH LINE, for each line of a unit's file
#   rcd-status LINE, for each line of `rcctl status`
#   rcd-show NAME LINE, for each line of `rcctl show NAME`
has_units=
for file in /etc/rcd.d/*.ucl /usr/local/etc/rcd.d/*.ucl; do
	[ -f "$file" ] || continue
	has_units=1
	{ cat "$file" && echo; } | while read -r line; do printf 'rcd-file\t%s\t%s\n' "$file" "$line"; done
done
if [ -n "$has_units" ] && command -v rcd >/dev/null; then
	echo rcd-installed
	rcctl status 2>/dev/null | while read -r name rest; do
		printf 'rcd-status\t%s %s\n' "$name" "$rest"
		rcctl show "$name" 2>/dev/null </dev/null | while read -r line; do printf 'rcd-show\t%s\t%s\n' "$name" "$line"; done
	done
fi
