import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, LAB, labTest, NEEDS_CURRENT, SERVE_POLITELY } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { followGuide, provideBases } from "../support/scaffolds.ts";
import { sh } from "../support/shell.ts";

/** A project with these releases, and what its owner would type in place of the guides' names. */
async function published(releases, flags = "") {
  const project = new Project({
    Containerfile: `FROM localhost/lab-base\nCOPY root /\nCMD ${SERVE_POLITELY.replace("/www", "/app/www")}\n`,
    [CONFIG]: "publish: { history: 2, attach: true }\ncit:\n  port: 8080\n",
    ".gitignore": "*-result*\n",
  });
  project.env = { ...GHCR };
  if (flags) {
    await sh(
      "echo pass >passphrase.txt; skopeo generate-sigstore-key --output-prefix=old --passphrase-file=passphrase.txt",
      { cwd: project.dir },
    );
  }
  for (const [version, page] of releases) {
    await project.write({ "root/app/version": version, "root/app/www/index.html": page }).commit();
    await project.ok(`--push --force ${flags}`);
  }
  return { project, reader: { cwd: project.dir, env: GHCR, replace: { "example/notes": `org/${project.name}` } } };
}

labTest("the guide to a daily run publishes, posts once, and writes the status page", async () => {
  const posts = [];
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    posts.push(await request.json());
    return new Response();
  });
  const origin = new Fleet().add("app", { config: { publish: { history: true } } });
  await origin.commit();
  const home = new Project();
  await sh(["git", "clone", "-q", origin.dir, home.path("images")]);
  const replace = {
    "ghcr.io/example": origin.registry,
    "your-name": GHCR.GITHUB_ACTOR,
    "your-token": GHCR.GITHUB_TOKEN,
    "https://discord.com": `http://127.0.0.1:${server.addr.port}`,
  };
  await followGuide("daily-run", { cwd: home.dir, env: { HOME: home.dir }, replace });
  assert.deepEqual([posts.map(({ images }) => images[0].result), home.json("last-run.json").images[0].result], [[
    "published",
  ], "current"]);
  assert.match(
    home.read("status/index.html") + home.read("status/releases.atom"),
    /Last run[^]*<title>.*app:latest 1</,
  );
}, NEEDS_CURRENT);

labTest("the guide to a bad image rolls back, and then releases the fix", async () => {
  const { project, reader } = await published([["1.0", "Welcome"], ["2.0", ""]]);
  await sh("git init -q --bare ../origin; git remote add origin ../origin; git push -qu origin HEAD", {
    cwd: project.dir,
  });
  const { stdout } = await followGuide("bad-image", reader);
  assert.equal(
    await sh("git rev-parse @{upstream}", { cwd: project.dir }),
    await sh("git rev-parse HEAD", { cwd: project.dir }),
  );
  assert.match(stdout, /Version: 1.0 → 2.0[^]* is held\n.*The start page is empty/);
  assert.match((await project.ok("outdated")).stdout, /is current/);
  assert.match((await project.ok("history")).stdout, /\n.* 2.0 .*asked for.*\n.* 1.0 .*rollback/);
});

labTest("the guide to a new key leaves the digests, and nothing to rebuild", async () => {
  const { project, reader } = await published([["1.0", "Welcome"]], "--attach");
  await project.ok("push --force --sign-by-sigstore-private-key old.private --sign-passphrase-file passphrase.txt");
  const before = await ghcr.manifest(project, "latest");
  await sh("mkdir -p $LAB/docker; ln -sf ../reader.json $LAB/docker/config.json");
  const env = { ...GHCR, DOCKER_CONFIG: `${LAB}/docker`, SSL_CERT_FILE: `${LAB}/ca.crt` };
  assert.match((await followGuide("rotate-key", { ...reader, env })).stderr, /nothing is outdated/);
  assert.deepEqual(await ghcr.manifest(project, "latest"), before);
}, NEEDS_CURRENT);

labTest("the guide to a clean-up leaves the history and the attachments whole", async () => {
  const { project, reader } = await published([["1.0", "a"], ["2.0", "b"], ["3.0", "c"]]);
  // The registry would take podman's variable for one of its own settings.
  const programs = { registry: 'exec env -u REGISTRY_AUTH_FILE docker-registry "$1" "$LAB/ghcr.io/config.yml"' };
  assert.match((await followGuide("clean-registry", { ...reader, programs })).stderr, /nothing needs repair/);
  assert.ok(!(await ghcr.tags(project)).includes("1.0"));
  await project.ok("rollback --yes", /pushed .*:latest/);
});

labTest("the guide from s6 to base-exec publishes an image that starts on the old data", async () => {
  await provideBases("base", "base-exec");
  const project = new Project({}, "notes");
  project.env = { ...GHCR };
  await project.ok("init --base s6");
  await project.commit();
  await project.ok("--push --force");
  await followGuide("leave-s6", { cwd: project.dir, env: GHCR });
  const { upgrade, services } = project.json("cit-result.json");
  assert.deepEqual([upgrade, services], ["pass", "skip"]);
});
