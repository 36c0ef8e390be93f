import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, LAB, labTest, podman, variants, webApp } from "../support/lab.ts";
import { catalogue, DATABASE, pkgDatabase, serveFiles, systemFiles, vuxml } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { DATA, pathWith, sh } from "../support/shell.ts";

const CATALOGUE = "/FreeBSD:15:amd64/quarterly/packagesite.pkg";
const web = serveFiles({ "/vuln.xml": vuxml([["curl-1", "curl", "8.2", ["CVE-2026-3"]]]) });
const env = { ...GHCR, DBUILD_VULNDB: `${web.url}/vuln.xml`, DBUILD_COMMIT_MESSAGE: "[skip test] [skip sbom]" };
const PATH = pathWith({}, { without: ["podman", "buildah", "skopeo"] });

/** Each image's status and reasons, found without podman. */
async function standing(project, more = {}) {
  const { code, stdout, stderr } = await project.start("outdated -f json", { env: { PATH, ...more } }).done;
  assert.ok(stdout, stderr);
  const { images } = JSON.parse(stdout);
  assert.equal(code, Number(images.some(({ status }) => status === "unknown")), stderr);
  return images.map(({ status, reasons }) =>
    [status, ...reasons.map(({ kind, message }) => `${kind}: ${message}`)].join(" ")
  ).join("\n");
}

async function publishedParent(files = {}, steps = "") {
  const project = new Project({
    Containerfile: `FROM localhost/lab-base\nCOPY root /\n${steps}`,
    "root/app/version": "1",
    ...files,
  });
  project.env = env;
  await project.ok("--push");
  return Object.assign(project, { reference: `ghcr.io/org/${project.name}:latest` });
}

/** Publishes as the Python tool does: with labels, and with no record and no attachment. */
async function publishPlainly(project, revision) {
  const name = `ghcr.io/org/${project.name}:latest`;
  await podman(
    "build",
    "-q",
    "--creds=lab-user:lab-ghcr-token",
    `--label=org.opencontainers.image.revision=${revision}`,
    "-t",
    name,
    project.dir,
  );
  await podman("push", "--creds=lab-user:lab-ghcr-token", name);
}

for (const way of ["dbuild", "another tool"]) {
  labTest(`for an image of ${way}, only a real change of its source or its parent counts`, async () => {
    const parent = await publishedParent();
    const project = webApp({}, { env, from: parent.reference }).write({ ".containerignore": "root/*.md" });
    const revision = await project.commit();
    assert.match(await standing(project), /^outdated unpublished/);
    await (way === "dbuild" ? project.ok("ci-run") : publishPlainly(project, revision));
    const config = project.json(CONFIG);
    await project.write({
      "README.md": "x",
      "sbom.json": "{}",
      "root/a.md": "x",
      "start/other/x": "",
      [CONFIG]: { ...config, cit: { port: 1 } },
    }).commit();
    assert.equal(await standing(project), "current");
    await project.ok("outdated --check");
    for (
      const change of [
        { Containerfile: `${project.read("Containerfile")}USER 1\n` },
        { "root/www/index.html": "new" },
        { "root/new": "" },
        { [CONFIG]: { build: variants({ tag: "latest", args: { START: "other" } }) } },
      ]
    ) {
      assert.match(await standing(project.write(change)), /^outdated source: /);
      await sh("git checkout -q . && git clean -qfd", { cwd: project.dir });
    }
    await sh("rm -rf .git", { cwd: project.dir });
    assert.match(await standing(project), way === "dbuild" ? /^current/ : /^unknown source: .* this clone lacks/);
    await parent.write({ "root/app/version": "2" }).ok("--push");
    assert.match(await standing(project), /^outdated base: .*:latest has moved$/);
    await project.fails("outdated --check", /outdated: 1 of 1 image/);
    assert.match(await standing(project, { GITHUB_TOKEN: "wrong-token" }), /^unknown unpublished: .*401/);
  });
}

for (const way of ["its record", "an attached SBOM", "the layers of another tool"]) {
  labTest(`from ${way}, a newer package counts only if the image itself installed it`, async () => {
    const repository = serveFiles({ [CATALOGUE]: await catalogue({ zlib: "1.4", curl: "8.1", added: "9" }) });
    const parent = await publishedParent({ ...systemFiles(repository.url), [DATABASE]: pkgDatabase({ zlib: "1.3" }) });
    const project = webApp({ publish: { attach: way === "an attached SBOM" } }, {
      env: { ...env, DBUILD_COMMIT_MESSAGE: "[skip test]" },
      from: parent.reference,
    });
    const revision = await project.write({
      [DATABASE]: pkgDatabase({ zlib: "1.3", curl: "8.1", added: "1 -" }),
    }).commit();
    await (way === "its record" ? project.ok("ci-run") : publishPlainly(project, revision));
    if (way === "an attached SBOM") {
      await podman("tag", `ghcr.io/org/${project.name}:latest`, `ghcr.io/org/${project.name}:build-latest`);
      await project.ok("push");
    }
    assert.equal(/fetching/.test((await project.ok("outdated")).stderr), way.includes("layers"));
    repository.requests.length = 0;
    assert.deepEqual([await standing(parent), await standing(project)], [
      "outdated packages: zlib 1.3 → 1.4",
      "current",
    ]);
    assert.deepEqual(repository.requests.filter(({ path }) => path === CATALOGUE).map(({ status }) => status), [
      304,
      304,
    ]);
    const newer = repository.files[CATALOGUE] = await catalogue({ curl: "8.2" });
    assert.equal(await standing(project), "outdated packages: curl 8.1 → 8.2, a security fix for CVE-2026-3");
    // The catalogue is read in one way, wherever the list of packages comes from.
    if (way !== "its record") return;
    for (const broken of [404, newer.subarray(0, 60), await catalogue({}), "<html>"]) {
      repository.files[CATALOGUE] = broken;
      assert.match(await standing(project), /^unknown packages: .*packagesite.pkg/);
    }
  });
}

labTest("real catalogues give pkg's own answer, and a later file overrides a repository", async () => {
  const read = (path) => Deno.readFileSync(`${DATA}/freebsd/${path}`);
  const { url } = serveFiles({
    [CATALOGUE]: read("new/ports/packagesite.pkg"),
    "/base_release_0/packagesite.pkg": read("new/base/packagesite.pkg"),
  });
  const project = await publishedParent({
    [DATABASE]: read("old/local.sqlite"),
    "root/etc/pkg/FreeBSD.conf":
      `FreeBSD-Ports: { url: "${url}/gone" }\nFreeBSD-base: { url: "${url}/base_release_\${VERSION_MINOR}", enabled: no }`,
    "root/usr/local/etc/pkg/repos/own.conf":
      `FreeBSD-Ports { url = "${url}/\${ABI}/quarterly"; }\nFreeBSD-base: { enabled: yes }`,
  });
  assert.equal((await standing(project)).match(/packages: /g).length, 47);
}, { ignore: !DATA });

labTest("upstream labels count where the image sets them, and the token goes to GitHub's API alone", async () => {
  const other = serveFiles({ "/list": '[{"v": "1.2.3"}, {"v": "0.9"}]' });
  const [cert, key] = ["crt", "key"].map((ending) => Deno.readTextFileSync(`${LAB}/tls.${ending}`));
  const github = serveFiles({
    "/latest": '{"tag_name": "1.2.3"}',
    "/moved": () => Response.redirect(`${other.url}/list`),
  }, { cert, key, port: 443 });
  Deno.writeTextFileSync("/etc/hosts", "127.0.0.1 api.github.com\n", { append: true });
  const trust = { SSL_CERT_FILE: `${LAB}/ca.crt` };
  const labelled = async (url, filter) => {
    const project = webApp({ build: variants("latest", "pkg") }, { env });
    const labels = `LABEL io.daemonless.upstream-url="${url}" io.daemonless.upstream-jq='${filter}'\n`;
    await project.write({ Containerfile: project.read("Containerfile") + labels }).ok("--push");
    return project;
  };
  const project = await labelled("https://api.github.com/latest", ".tag_name");
  assert.equal(await standing(project, trust), "current\ncurrent");
  assert.deepEqual(github.requests, [{ path: "/latest", status: 200, authorization: "Bearer lab-ghcr-token" }]);
  github.files["/latest"] = '{"tag_name": "v1.3"}';
  assert.match(await standing(project, trust), /^outdated upstream: upstream has v1.3, and the image has v1.2.3$/m);
  const child = webApp({}, { env, from: `ghcr.io/org/${project.name}:latest` });
  await child.ok("--push");
  assert.equal(await standing(child, trust), "current");
  github.files["/latest"] = "{}";
  assert.match(await standing(project, trust), /^unknown upstream: .* gives "null"/);
  github.files["/latest"] = new Response(null, { status: 403, headers: { "x-ratelimit-remaining": "0" } });
  assert.match(await standing(project, trust), /^unknown upstream: .*rate limit/);

  const filtered = await labelled("https://api.github.com/moved", "env.GITHUB_TOKEN // (map(.v) | sort | last)");
  assert.equal(await standing(filtered, trust), "current\ncurrent");
  assert.deepEqual(other.requests.map(({ authorization }) => authorization), [null]);
});

labTest("--if-outdated leaves out what is current, keeps what is unknown, and still makes the lists", async () => {
  const project = webApp({ build: variants({ tag: "latest", runs: "true" }, "pkg") }, { env });
  const tags = async (more) =>
    JSON.parse((await project.ok("detect --if-outdated", { env: { PATH, ...more } })).stdout).include.map(({ tag }) =>
      tag
    );
  await project.ok("ci-run --if-outdated");
  assert.doesNotMatch((await project.ok("ci-run --if-outdated", /nothing is outdated/)).stderr, /building/);
  assert.deepEqual([await tags(), await tags({ GITHUB_TOKEN: "wrong-token" })], [[], ["latest", "pkg"]]);
  await project.write({ "start/latest/start.sh": "exit 1" }).commit("[skip test]");
  assert.deepEqual(await tags(), ["latest"]);
  await project.fails("ci-run --if-outdated", /:pkg is current/, /1 of 1 failed: :latest/, {
    env: { DBUILD_COMMIT_MESSAGE: "" },
  });
});

labTest("an image that runs pkg upgrade owns its inherited packages", async () => {
  const path = "/FreeBSD:15:amd64/quarterly/data.pkg";
  const web = serveFiles({ [path]: await catalogue({ zlib: "1.3" }, 0, "data"), "/db": vuxml([["a", "zlib", "1"]]) });
  const own = { ...env, DBUILD_VULNDB: `${web.url}/db` };
  const parent = webApp({}, { env: own }).write({
    ...systemFiles(web.url),
    [DATABASE]: pkgDatabase({ zlib: "1.3" }),
    "root/bin/pkg": "#!/bin/sh\n",
  });
  await parent.ok("--push");
  const project = webApp({}, { env: own, from: `ghcr.io/org/${parent.name}:latest` });
  await project.write({ Containerfile: `${project.read("Containerfile")}RUN pkg upgrade -y\n` }).ok("--push");
  await project.ok("outdated --check");
  web.files[path] = await catalogue({ zlib: "1.4" }, 0, "data");
  const { stdout, stderr } = await project.ok("outdated");
  assert.deepEqual([/zlib 1.3 → 1.4/.test(stdout), /fetching/.test(stderr)], [true, false]);
});

labTest("what is unwatched is named in the JSON, with -v and on the status page", async () => {
  const project = webApp({}, { env }).write({ ".gitignore": "/root/dist/", "root/dist/app.js": "" });
  await project.commit();
  await project.ok("--push");
  await sh("rm -r root/dist", { cwd: project.dir });
  const [{ status, unwatched }] = JSON.parse((await project.ok("outdated -f json --report page")).stdout).images;
  assert.deepEqual([status, unwatched[0]], ["current", {
    kind: "source",
    message: "root/dist, which git ignores and this checkout lacks",
  }]);
  assert.match((await project.ok("-v outdated")).stdout, /unwatched: root\/dist/);
  assert.match(project.read("page/index.html"), /2 unwatched.*root\/dist/);
});

labTest("a file that a parent's ONBUILD COPY brings in is a source", async () => {
  const fleet = new Fleet().add("base").add("app", { from: "base:latest", files: { "settings.txt": "1" } });
  // Only Docker's format keeps ONBUILD.
  fleet.write({ "base/Containerfile": `${fleet.read("base/Containerfile")}ONBUILD COPY settings.txt /\n` });
  await podman("build", "-q", "-t", `${fleet.registry}/base:latest`, fleet.path("base"), "--format=docker");
  await podman("push", "--creds=lab-user:lab-ghcr-token", `${fleet.registry}/base:latest`);
  await fleet.ok("-C app --push --force");
  await fleet.ok("-C app outdated --check");
  const { stdout } = await fleet.write({ "app/settings.txt": "2" }).ok("-C app outdated");
  assert.match(stdout, /source/);
});
