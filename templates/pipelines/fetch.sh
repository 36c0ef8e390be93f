test -n "$DBUILD_URL" || { echo "Set DBUILD_URL to the address of a dbuild release" >&2; exit 1; }
file=dbuild-$(uname -s | tr '[:upper:]' '[:lower:]')-$(uname -m | sed 's/x86_64/amd64/; s/arm64/aarch64/')
download=$(mktemp -d)
trap 'rm -rf "$download"' EXIT
trap 'exit 1' HUP INT TERM
dbuild=$download/dbuild
get() { if command -v fetch >/dev/null; then fetch -qo "$2" "$1"; else curl -fsSLo "$2" "$1"; fi; }
get "$DBUILD_URL/$file" "$dbuild"
get "$DBUILD_URL/$file.sha256" "$dbuild.sha256"
sum=$(sha256 -q "$dbuild" 2>/dev/null || sha256sum <"$dbuild" | cut -c 1-64)
test "$sum" = "$(cut -c 1-64 "$dbuild.sha256")" || { echo "$file does not match its checksum" >&2; exit 1; }
chmod 755 "$dbuild"
