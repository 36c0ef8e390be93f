import assert from "node:assert/strict";
import { isFailedLookup } from "../../src/plan/tags.ts";
import { fetchesOf, pkgCalls } from "../../src/project/commands.ts";
import { expand, parseEnvFile } from "../../src/project/variables.ts";
import { parseContainerfile } from "../../src/project/containerfile.ts";
import { fingerprint } from "../../src/project/fingerprint.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { remoteName } from "../../src/project/names.ts";
import { copiedFiles } from "../../src/project/sources.ts";

const read = (text, args = {}) => parseContainerfile(text, { args, arch: "aarch64" });
const parents = (...args) =>
  read(...args).parents.map(({ reference, isBase }) => `${isBase ? "base " : ""}${reference}`);

Deno.test("parents are found through arguments, stages, copies and mounts", () => {
  const text = `ARG OWNER=acme V="15"
    ARG BASE=r.io/$OWNER/base:\${V}
    FROM --platform=linux/amd64 node:22 AS Web
    FROM r.io/unused AS unused
    from "\${BASE}" as core
    RUN --mount=type=bind,from=r.io/tools,target=/t <<END
FROM r.io/in-a-script
END
    FROM core
    ARG V
    COPY --from=web /a /b
    COPY --from=r.io/data:$V /a /b
    COPY --from=0 /a /b`.replace(/^ +/gm, "");
  assert.deepEqual(parents(text), ["base r.io/acme/base:15", "r.io/tools", "node:22", "r.io/data:15"]);
  assert.equal(parents(text, { V: "15-latest" })[0], "base r.io/acme/base:15-latest");
  assert.equal(read(text).parents[2].platform, "linux/amd64");
  assert.deepEqual(parents("ARG TARGETARCH\nFROM a:$TARGETARCH"), ["base a:arm64"]);
  for (const empty of ["", "FROM scratch", "FROM", "NONSENSE"]) assert.deepEqual(parents(empty), []);
});

Deno.test("the files and labels of a build are found", () => {
  const { sources, labels, mountsSecret } = read(
    `FROM a\nARG DIR=root JQ=".tag_name"\nCOPY --chown=a $DIR/ x*.conf /\nCOPY ["a b", "/c"]\nADD https://x/y /z
RUN --mount=type=bind,source=patches,target=/p true\n# type=secret\nLABEL jq="\${JQ}" \\\n  odd='$a "b"' q="x \\"y\\""`,
  );
  assert.deepEqual(sources, ["root/", "x*.conf", "a b", "patches"]);
  assert.deepEqual([labels, mountsSecret], [{ jq: ".tag_name", odd: '$a "b"', q: 'x "y"' }, false]);
});

Deno.test("a project that is reached through a link has the same files and fingerprint", async () => {
  const root = Deno.makeTempDirSync();
  try {
    Deno.mkdirSync(`${root}/app`);
    Deno.writeTextFileSync(`${root}/app/Containerfile`, "FROM a\nCOPY . /");
    Deno.symlinkSync("app", `${root}/link`);
    const target = { variant: { containerfile: "Containerfile" }, arch: "amd64", buildArgs: {}, givenArgs: [] };
    const [plain, linked] = ["app", "link"].map((name) => inputsOf(`${root}/${name}`, target));
    assert.deepEqual(copiedFiles(linked).map(({ path }) => path), ["Containerfile"]);
    assert.deepEqual(await fingerprint(linked), await fingerprint(plain));
  } finally {
    Deno.removeSync(root, { recursive: true });
  }
});

Deno.test("variables expand as the builder expands them", () => {
  const cases = {
    "${A:-x}": "a",
    "${E:-x}": "x",
    "${E-x}": "",
    "${U:-${A}b}": "ab",
    "${A:+y}": "y",
    "\\$A": "$A",
    "$U.": ".",
    "${V%.*}": "1.2",
    "${V%%.*}": "1",
    "${V#*.}": "2.3",
    "${V##*.}": "3",
    "${V%x}": "1.2.3",
  };
  for (const [text, value] of Object.entries(cases)) {
    assert.equal(expand(text, { A: "a", E: "", V: "1.2.3" }), value, text);
  }
});

Deno.test("a reference gives its repository, and none where no registry can hold it", () => {
  const digest = `sha256:${"a".repeat(64)}`;
  const cases = {
    node: "docker.io/library/node latest",
    "index.docker.io/a/b:1": "docker.io/a/b 1",
    "localhost:5000/a": "localhost:5000/a latest",
    [`ghcr.io/a/b:1@${digest}`]: `ghcr.io/a/b ${digest}`,
  };
  for (const [text, name] of Object.entries(cases)) assert.equal(Object.values(remoteName(text)).join(" "), name);
  for (const text of ["localhost/a:1", "a".repeat(64), "oci-archive:/x.tar", "A B"]) {
    assert.equal(remoteName(text), undefined, text);
  }
});

Deno.test("the leavings of a failed lookup are told from versions", () => {
  const leavings = [
    "null",
    "vnull",
    "v",
    "unknown",
    "1.2-null",
    "<!DOCTYPE html>",
    "{",
    "404: Not Found",
    "${VERSION}",
    "jq: error (at 1)",
  ];
  const versions = [
    "0.107.69_2",
    "v3.0.0-rc.0",
    "15.1-RELEASE-p2",
    "2026-05-19",
    "15",
    "nightly",
    "1.2,1",
    "1.0 (build 5)",
    "nullmailer-2",
  ];
  assert.deepEqual([...leavings, ...versions].filter(isFailedLookup), leavings);
});

Deno.test("the platform's arguments follow the target and the host that builds", () => {
  const text = "FROM --platform=$BUILDPLATFORM a:$TARGETOS\nARG TARGETPLATFORM\nCOPY $TARGETPLATFORM $TARGETOS/x /";
  const { parents, sources } = parseContainerfile(text, {
    args: {},
    arch: "aarch64",
    host: { os: "freebsd", arch: "amd64" },
  });
  assert.deepEqual([parents[0].reference, parents[0].platform, sources], ["a:freebsd", "freebsd/amd64", [
    "freebsd/arm64",
    "/x",
  ]]);
});

Deno.test("the calls of pkg, and what else a build fetches, are found in its commands", () => {
  const parsed = read(`FROM a AS tools
RUN pkg install -y go && pkg upgrade -y && go build .
FROM a AS unused
RUN fetch https://unused.example/
FROM a
ARG REPO=FreeBSD-base URL=https://me:pw@x.example/app.tgz?key=1
COPY --from=tools /a /a
ADD https://y.example/a /a
ADD --checksum=sha256:0 https://pinned.example/a /a
RUN pkg update && \\
  # pkg upgrade
  pkg upgrade -yr "$REPO" >/dev/null; pkg-static upgrade -y curl && fetch -o - "\${URL}" | tar x
RUN curl "$(cat /url)" && pip install x`);
  assert.deepEqual(pkgCalls(parsed), [
    { verb: "upgrade", repository: "FreeBSD-base", names: [] },
    { verb: "upgrade", repository: undefined, names: ["curl"] },
  ]);
  assert.deepEqual(fetchesOf(parsed), [
    "https://y.example/a",
    "https://x.example/app.tgz",
    "what pip install fetches",
    "what curl fetches",
    "the packages of the stage tools",
    "what go build fetches in the stage tools",
  ]);
});

Deno.test("a .env file is read as compose reads it", () => {
  for (
    const [text, expected] of [
      [String.raw`A="a\"b" # remark`, { A: 'a"b' }],
      [String.raw`A="a\\n\n\d"`, { A: "a\\n\n\\d" }],
      [String.raw`A='a\"b #c'`, { A: String.raw`a\"b #c` }],
      ["\ufeffexport A = p#ss word # remark\r\nB=#1\rC= # none", { A: "p#ss word", B: "#1", C: "" }],
      ['# A=1\nB="x\nC=y"\nD=\nE=`z`\nF="open', { B: "x\nC=y", D: "", E: "z", F: '"open' }],
    ]
  ) assert.deepEqual(parseEnvFile(text), expected, text);
});
