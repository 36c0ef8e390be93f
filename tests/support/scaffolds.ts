// The base images that `dbuild init` names, and a reader who follows a guide.
import assert from "node:assert/strict";
import { GHCR, LAB, podman, useDefaults } from "./lab.ts";
import { Project } from "./project.ts";
import { DBUILD, expectExit, pathWith, ROOT, sh, start } from "./shell.ts";

/** What a scaffold needs of FreeBSD: pkg, and the package that it installs. */
const PACKAGES = {
  pkg:
    '#!/bin/sh\ncase "$*" in "install -y darkhttpd") cp -p /opt/darkhttpd /bin/;; "query %v darkhttpd") echo 1.17;; "clean -ay") ;; *) exit 64;; esac\n',
  darkhttpd: `#!/bin/sh
root=$1; shift
while [ $# -gt 0 ]; do
  case $1 in
  --index) cp -p "$root/$2" "$root/index.html"; sed -i '1i <pre>' "$root/index.html" ;;
  --port) port=$2 ;;
  --uid | --gid) [ "$(id -u)" = 0 ] || exit 1; user="-u $2" ;;
  *) exit 64 ;;
  esac
  shift 2
done
trap 'kill $!; exit' TERM; httpd -f $user -h "$root" -p "$port" & wait\n`,
  // FreeBSD's tail keeps a Casper helper, which ps shows under a title of its own.
  tail: `#!/bin/sh
[ "$*" = "-f /dev/null" ] || exec busybox tail "$@"
mkfifo /tmp/casper; (exec -a "tail: system.fileargs (tail)" /usr/bin/cat <>/tmp/casper) &
exec -a tail busybox "$@"\n`,
  init:
    '#!/bin/sh\necho "bsd:x:$PUID:$PGID::/:/bin/sh" >>/etc/passwd; chown -R "$PUID:$PGID" /config\nexec /etc/services.d/*/run\n',
};

const BASES = {
  base: 'FROM localhost/lab-base\nRUN rm /bin/init\nCOPY init /bin/\nENV PUID=1000 PGID=1000\nENTRYPOINT ["/bin/init"]',
  "base-exec": "FROM localhost/lab-exec",
  "base-rcd": "FROM localhost/lab-rcd",
  "base-core":
    'FROM localhost/lab-exec\nRUN rm -r /init /daemonless\nCOPY tail /usr/local/bin/\nENTRYPOINT []\nCMD ["tail", "-f", "/dev/null"]',
};

/** The tags that the real bases publish for their two package branches. */
const TAGS = { "base-core": ["15.1-pkg", "15.1-pkg-latest"], others: ["15.1", "15.1-latest"] };

/** Makes some of those bases, in the store and in the lab's registry. */
export async function provideBases(...names) {
  if (names.some((name) => name !== "base")) await sh("lab-image rcd");
  for (const name of names) {
    const { dir } = new Project({
      ...PACKAGES,
      Containerfile: `${BASES[name]}\nCOPY pkg /bin/\nCOPY darkhttpd /opt/\n`,
    });
    const [image, latest] = (TAGS[name] ?? TAGS.others).map((tag) => `ghcr.io/daemonless/${name}:${tag}`);
    await podman("build", "-q", "-t", image, "-t", latest, dir);
    await podman("push", "--creds=lab-user:lab-ghcr-token", image);
  }
}

/** The shell commands for one block of a guide. `before` is the paragraph above it, which says where a file's text goes. */
function stepFor({ before, language, text }) {
  const file = /`([^`]+)`[^`]*(`cit`[^`]*)?$/.exec(before)?.[1];
  const write = (redirection) => `mkdir -p "$(dirname ${file})"; cat ${redirection}${file} <<'END'\n${text}END\n`;
  if (/save this as `/i.test(before)) return write(">");
  if (/to the end of `/.test(before)) return write(">>");
  if (/change the `FROM` line/.test(before)) return `sed -i 's,^FROM.*,${text.trim()},' Containerfile\n`;
  if (language === "crontab") return text.replace(/^(\S+ ){5}/, "");
  return language === "sh" ? text.replace(/^(.*) # this fails$/gm, "if $1; then exit 9; fi") : "";
}

/** Does all that a guide says, in its order, on the defaults. `replace` has the reader's own words for the guide's. */
export async function followGuide(name, { cwd, env, replace = {}, programs }) {
  useDefaults();
  const page = Object.entries(replace).reduce(
    (text, [from, to]) => text.replaceAll(from, to),
    Deno.readTextFileSync(`${ROOT}/docs/guides/${name}.md`).replace(/^<!--.*\n/gm, ""),
  );
  const steps = [...page.matchAll(/(?<=\n\n((?:.+\n)+)\n)```(\w+)\n([^]*?)^```/gm)].map(([, before, language, text]) =>
    stepFor({ before: before.startsWith("```") ? "" : before.replaceAll("\n", " "), language, text })
  );
  const author = ["AUTHOR", "COMMITTER"].flatMap((
    role,
  ) => [[`GIT_${role}_NAME`, "t"], [`GIT_${role}_EMAIL`, "t@example.invalid"]]);
  const REGISTRY_AUTH_FILE = `${LAB}/reader.json`;
  await sh([
    "podman",
    "login",
    `--authfile=${REGISTRY_AUTH_FILE}`,
    "-u",
    GHCR.GITHUB_ACTOR,
    "--password-stdin",
    "ghcr.io",
  ], { input: GHCR.GITHUB_TOKEN });
  const PATH = pathWith({ dbuild: `exec ${DBUILD} "$@"`, ...programs });
  const options = { cwd, hangMs: 400_000, env: { ...Object.fromEntries(author), REGISTRY_AUTH_FILE, PATH, ...env } };
  const result = expectExit(await start(["sh", "-ec", steps.join("")], options).done, 0);
  assert.doesNotMatch(result.stderr, /is unknown and ignored/, "an edit has gone into the wrong place");
  return result;
}
