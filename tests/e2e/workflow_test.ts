// Replays the commands of the users' shared workflow, with the edit that the guide to migrating gives.
import assert from "node:assert/strict";
import { GHCR, HUB, importArchBases, labTest, multiArchApp, podman, SERVE, webApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr, hub } from "../support/registry.ts";

await importArchBases();

/** `linux` is the workflow's input of that name, and `arch` its filter. */
async function replay(project, { linux, arch = "" } = {}) {
  project.env = {
    ...GHCR,
    ...HUB,
    GITHUB_ACTIONS: "true",
    GITHUB_EVENT_NAME: "push",
    GITHUB_OUTPUT: project.path("outputs"),
  };
  await project.write({ outputs: "" }).commit();
  await project.ok(`${arch && `--arch ${arch}`} detect --format github`);
  const outputs = Object.fromEntries(project.read("outputs").trim().split("\n").map((line) => line.split(/=(.*)/)));
  await project.ok("lint");
  if (outputs.compose_only === "true") return await project.ok(`-v test --json cit-results/${project.name}.json`);
  for (const { tag, arch, arch_suffix } of JSON.parse(outputs.matrix).include) {
    await project.ok("generate");
    await project.ok("--version");
    await project.ok(`-v build --variant ${tag} --arch ${arch}`);
    assert.ok(
      await podman(
        "run",
        "--rm",
        "--entrypoint",
        "",
        `ghcr.io/org/${project.name}:build-${tag}`,
        "cat",
        "/app/version",
      ),
    );
    // The job runs in a machine of its own architecture, which the lab can only name.
    const machine = arch === "amd64" ? "" : `--arch ${arch}`;
    await project.ok(
      `-v test --variant ${tag} --json cit-results/${project.name}-${tag}${arch_suffix}.json ${machine}`,
    );
    await podman("image", "prune", "-f");
    await project.ok(`-v sbom --variant ${tag} --arch ${arch} --format all --embed`);
    await project.ok(`-v push --variant ${tag} --arch ${arch}`);
  }
  for (const arch of linux ? ["amd64", "arm64"] : []) {
    for (const command of ["build", "test", "push"]) await project.ok(`${command} --os linux --arch ${arch}`);
  }
  if (linux || outputs.declared_architectures.includes("aarch64")) await project.ok("-v manifest --allow-partial");
  assert.match((await project.ok("generate")).stdout, /^=== Generated README.md ===$/m);
}

const withLinux = (project) =>
  project.write({
    "Containerfile.linux":
      `ARG FREEBSD_ARCH\nFROM localhost/base-\${FREEBSD_ARCH}\nCOPY root root-linux /\nCMD ${SERVE}\n`,
    "root-linux/linux": "",
  });
const entriesOf = async (project, tag, registry = ghcr) =>
  (await registry.manifest(project, tag)).manifests?.map(({ digest }) => digest);

labTest("a plain repository gets its tags, its mirror and its SBOM summary", async () => {
  const project = webApp();
  await replay(project);
  assert.deepEqual([await ghcr.tags(project), await hub.tags(project)], [["1.2.3", "latest"], ["1.2.3", "latest"]]);
  assert.equal(project.sbom().app_version, "v1.2.3");
});

labTest("a stack is only tested", async () => {
  const web = { image: "localhost/lab-base", command: ["httpd", "-f", "-p", "8080"], ports: ["8080:8080"] };
  const project = new Project({
    [CONFIG]: { type: "stack", cit: { compose: true, port: 8080 } },
    ".daemonless/compose.yaml": { services: { web } },
  });
  await replay(project);
  assert.equal(project.json(`cit-results/${project.name}.json`).port, "pass");
});

labTest("two architectures and a Linux image end up in one list", async () => {
  const project = withLinux(multiArchApp());
  await replay(project, { linux: true });
  const digests = await ghcr.digests(project);
  const expected = ["amd64", "aarch64", "linux-amd64", "linux-arm64"].map((suffix) => digests[`latest-${suffix}`]);
  for (const registry of [ghcr, hub]) {
    for (const tag of ["latest", "1.2.3"]) assert.deepEqual(await entriesOf(project, tag, registry), expected);
  }
  assert.deepEqual(Object.keys(digests).filter((tag) => tag.includes("linux")), [
    "latest-linux-amd64",
    "latest-linux-arm64",
  ]);
  await project.ok("repair", /nothing needs repair/);
  const listed = async (flags) =>
    JSON.parse((await project.ok(`detect ${flags}`)).stdout).include.map(({ containerfile }) => containerfile).join();
  assert.deepEqual([await listed(""), await listed("--os linux")], [
    "Containerfile,Containerfile",
    "Containerfile.linux,Containerfile.linux",
  ]);
});

labTest("a Linux image goes through the gates, and joins the only FreeBSD architecture", async () => {
  const project = withLinux(webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } }));
  await project.ok("ci-run");
  await project.ok("ci-run --os linux");
  await project.ok("manifest");
  assert.equal((await entriesOf(project, "1.2.3")).length, 2);
  await project.write({ "Containerfile.linux": "FROM localhost/lab-base\nCMD exit 3\n" }).fails(
    "ci-run --os linux",
    /exited with code 3/,
  );
  await webApp().fails("build --os linux", /needs a Containerfile.linux/);
});
