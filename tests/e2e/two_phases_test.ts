import assert from "node:assert/strict";
import { GHCR, importArchBases, labTest, multiArchApp, NEEDS_CURRENT, QUAY, variants, webApp } from "../support/lab.ts";
import { faultyRegistry, ghcr, hub, WAYS } from "../support/registry.ts";
import { DBUILD, expectExit, start } from "../support/shell.ts";

await importArchBases();
const isManifestWrite = ({ method, url }, at = "") => method === "PUT" && url.includes(`/manifests/${at}`);
const errors = (status, code, message, headers) => ({ status, headers, body: { errors: [{ code, message }] } });

for (const way of WAYS) {
  let fault = () => {};
  const env = {
    ...GHCR,
    DBUILD_REGISTRY: await faultyRegistry((request) => fault(request), way),
    DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]",
  };
  const test = (name, body, options) => labTest(`${way}: ${name}`, () => (fault = () => {}, body()), options);
  // What these decide does not depend on the way.
  const testOnce = way === WAYS[0] ? test : () => {};

  test("a 429, a 500, a reset upload and a passing unknown blob are tried again", async () => {
    const project = webApp({}, { env });
    await project.ok("build");
    const resets = ["reset"];
    const refusals = { latest: [500, 429], "1.2.3": [errors(400, "MANIFEST_BLOB_UNKNOWN", "unknown blob")] };
    fault = (request) =>
      request.method === "PATCH"
        ? resets.shift()
        : isManifestWrite(request) && refusals[request.url.split("/").at(-1)]?.shift();
    const { stderr } = await project.ok("-v push", /trying again/);
    assert.equal(/\$ skopeo/.test(stderr), way === "skopeo");
    assert.deepEqual([resets, Object.values(refusals).flat(), await ghcr.tags(project)], [[], [], ["1.2.3", "latest"]]);
  });

  testOnce("when one variant's upload fails, no tag has moved", async () => {
    const project = webApp({ build: variants("latest", "pkg") }, { env });
    let uploads = 0;
    fault = (request) => isManifestWrite(request, "sha256:") && ++uploads > 1 && errors(400, "MANIFEST_INVALID", "no");
    await project.fails("ci-run", /cannot push :(pkg|latest) to/, /no tag has moved/);
    assert.deepEqual(await ghcr.tags(project), []);
  }, NEEDS_CURRENT);

  test("after a failure the list of moved tags is what the registry holds, and a second run completes it", async () => {
    const project = webApp({ build: variants({ tag: "latest", aliases: ["stable"] }) }, { env });
    fault = (request) => isManifestWrite(request, "1.2.3") ? 500 : isManifestWrite(request, "stable") && "lose";
    await project.ok("build");
    await project.fails(
      "push --json pushed.json",
      /cannot write .*:1.2.3[^]*500/,
      /These tags have moved:\n.*:latest\n.*:stable\n$/,
    );
    assert.deepEqual(await ghcr.tags(project), ["latest", "stable"]);
    assert.equal(project.json("pushed.json").pushed.length, 2);
    fault = () => {};
    await project.ok("push");
    assert.deepEqual([await ghcr.tags(project), new Set(Object.values(await ghcr.digests(project))).size], [[
      "1.2.3",
      "latest",
      "stable",
    ], 1]);
  });

  test("a list of two architectures gets six tags, without rewriting its images", async () => {
    const project = multiArchApp(variants({ tag: "latest", aliases: ["a", "b", "c", "d"] }), { env });
    for (const arch of ["amd64", "aarch64"]) await project.ok(`--push --arch ${arch}`);
    const written = new Set();
    fault = (request) => void (isManifestWrite(request, "sha256:") && written.add(request.url.split("/").at(-1)));
    for (const _ of [1, 2]) await project.ok("manifest");
    const digests = await ghcr.digests(project);
    assert.deepEqual(
      ["1.2.3", "a", "b", "c", "d", "latest"].map((tag) => digests[tag]),
      Array(6).fill([...written].join()),
    );
  });

  test("a first push takes each registry's words for not there, and a real refusal stays one", async () => {
    const hubs = errors(401, "UNAUTHORIZED", "authentication required", {
      "www-authenticate": 'Basic realm="lab",error="insufficient_scope"',
    });
    const quays = errors(401, "UNAUTHORIZED", "access to the requested resource is not authorized");
    for (const answer of [errors(404, "NOT_FOUND", "repository org/app not found"), hubs, quays]) {
      const project = multiArchApp({}, { env });
      const known = new Set();
      fault = ({ method, url }) => {
        if (isManifestWrite({ method, url })) known.add(url);
        return method === "GET" && url.includes("/manifests/") && !known.has(url) && !url.includes("sha256:") && answer;
      };
      await project.ok("ci-run", /wait for aarch64/);
      assert.deepEqual(await ghcr.tags(project), ["1.2.3", "1.2.3-amd64", "latest", "latest-amd64"]);
    }
    fault = ({ url }) => url !== "/v2/" && quays;
    await multiArchApp({}, { env }).fails("manifest --allow-partial", /cannot read .*[^]*has no rights to/);
  });

  test("a missing or rejected login shows before the first build, with the way out", async () => {
    for (
      const [GITHUB_TOKEN, advice] of [["", /Set GITHUB_ACTOR and GITHUB_TOKEN, or run podman login 127/], [
        "wrong-token",
        /rejected the login in GITHUB_ACTOR and GITHUB_TOKEN/,
      ]]
    ) {
      const { stderr } = await webApp({}, { env }).fails("ci-run", advice, { env: { GITHUB_TOKEN } });
      assert.doesNotMatch(stderr, /STEP|trying again/);
    }
  });
}

labTest("a token service's refusal is a refusal, and Docker Hub's other names get Docker Hub's login", async () => {
  await webApp({}, { env: { ...QUAY, GITHUB_TOKEN: "wrong-token" } }).fails(
    "ci-run",
    /cannot log in to quay.io[^]*rejected the login/,
  );
  const project = webApp({}, {
    env: { DBUILD_REGISTRY: "index.docker.io/org", DOCKERHUB_USERNAME: "lab-hub", DOCKERHUB_TOKEN: "lab-hub-token" },
  });
  assert.match((await project.ok("--push")).stdout, /^docker.io\/org\/app\d+:1.2.3@\S+\ndocker.io\S+\n$/);
  assert.deepEqual(await hub.tags(project), ["1.2.3", "latest"]);
});

labTest("on a terminal an upload shows its progress, and each tag is printed once", async () => {
  const project = webApp().write({ "root/large": crypto.getRandomValues(new Uint8Array(65_536)) });
  await project.write({ Containerfile: `${project.read("Containerfile")}RUN head -c 60000000 /dev/urandom >/large\n` })
    .ok("build");
  const { stdout } = expectExit(
    await start(["script", "-qec", `${DBUILD} push`, "/dev/null"], {
      cwd: project.dir,
      env: { ...GHCR, TERM: "xterm", NO_COLOR: "1" },
    }).done,
    0,
  );
  assert.match(stdout, /:latest +uploading 6\d.\d MB, layer \d of 3/);
  assert.equal(stdout.split(`${project.name}:1.2.3`).length, 2);
});
