import assert from "node:assert/strict";
import { GHCR, importArchBases, inspect, LAB, multiArchApp, podman, variants, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { remoteTest, startHost, startTcpService } from "../support/remote.ts";
import { assertListsNpmPackage, NPM_PACKAGE } from "../support/sbom.ts";
import { pathWith, sh, start } from "../support/shell.ts";

const viaSsh = await startHost(1, "ssh");
const viaSocket = await startHost(2, "unix");
const NO_SBOM = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };

remoteTest(
  "over SSH an image is built, tested, pushed and described where it lives, and no secret stays there",
  async () => {
    const project = webApp({ cit: { port: 8080, checks: [{ http: "/", contains: "<h1>" }], volumes: ["data:/data"] } });
    project.write({
      Containerfile: `${
        project.read("Containerfile")
      }COPY . /context\nRUN --mount=type=secret,id=github_token echo "length $(wc -c </run/secrets/github_token)"\n`,
      ...NPM_PACKAGE,
    });
    const { stderr } = await project.ok(
      "-v ci-run --connection host1",
      /^length 14$/m,
      /ssh .*-L 127.0.0.1:\d+:10.97.1.\d+:8080/,
    );
    assert.doesNotMatch(stderr, /--publish/);
    assert.equal(
      (await ghcr.manifest(project, "1.2.3")).config.digest,
      `sha256:${project.json("cit-result.json").image_id}`,
    );
    assertListsNpmPackage(project);
    assert.equal(await podman("images", "-q", `ghcr.io/org/${project.name}`), "");
    assert.equal(
      await sh(`grep -rlE 'lab-ghcr-token|${btoa("lab-user:lab-ghcr-token")}' ${viaSsh.dir} -D skip || true`),
      "",
    );

    const env = { CONTAINER_HOST: viaSsh.uri, CONTAINER_SSHKEY: `${LAB}/ssh_key`, SCREENSHOT_SIZE: "400,200" };
    await project.ok("baseline", { env });
    assert.ok(project.has(".daemonless/baseline-latest.png"));
    assert.match(
      (await project.ok("info", { env: { CONTAINER_CONNECTION: "host1" } })).stdout,
      /Images on host1 \(linux\/amd64\):\n +build-latest .* passed/,
    );
    assert.match((await project.start("ci-test-env --connection host1").done).stdout, /^ok +container on host1/m);
    await project.write({ [CONFIG]: { cit: { mode: "port", port: 81, wait: 2 } } }).fails(
      "test --build --connection host1",
      /nothing listens behind it/,
    );
  },
);

remoteTest("builds side by side keep the secret out of each other's images, and obey the ignore file", async () => {
  for (const ignoreFile of ["notes", ".containerignore"]) {
    const project = webApp({ build: variants("a", "b") }).write({
      [ignoreFile]: "root\npodman*",
      Containerfile: `FROM localhost/lab-base\nCOPY . /context
        RUN --mount=type=secret,id=github_token,required=true cd /context; echo "files $(find . -type f | sort | xargs)"`,
    });
    const { stderr } = await project.ok("build --connection host1,host2");
    const root = ignoreFile === "notes"
      ? ["./notes", "./root/app/version", "./root/www/index.html"]
      : [`./${ignoreFile}`];
    const files = [`./${CONFIG}`, "./Containerfile", "./start/serve/start.sh", ...root].sort().join(" ");
    assert.deepEqual([...stderr.matchAll(/^\[.\] files (.*)/gm)].map(([, found]) => found), [files, files]);
    assert.equal(project.read(ignoreFile), "root\npodman*");
  }
});

remoteTest("a tcp:// host builds, tests, pushes and describes, one command at a time", async () => {
  await using service = await startTcpService();
  const env = { ...GHCR, ...service.env };
  const project = webApp().write(NPM_PACKAGE);
  await project.ok(
    "test --build --json tested.json",
    /building Containerfile on 127.0.0.1:8999/,
    /passed in health mode/,
    { env },
  );
  await project.ok("push", { env });
  assert.equal(
    (await ghcr.manifest(project, "1.2.3")).config.digest,
    `sha256:${project.json("tested.json").image_id}`,
  );
  await project.ok("sbom", { env });
  assertListsNpmPackage(project);
});

remoteTest("a stack runs on a remote host behind the tunnel, and sbom finds its image there", async () => {
  const project = webApp({ cit: { compose: true, port: 8080, health: "/" } });
  project.write({
    ".daemonless/compose.yaml": {
      services: { app: { image: `${project.name}:build`, ports: ["127.0.0.1:8080:8080"] } },
    },
  });
  await project.write(NPM_PACKAGE).ok("test --build --connection host1");
  await project.ok("sbom --connection host2,host1");
  assertListsNpmPackage(project);
  project.write({
    ".daemonless/compose.yaml": { services: { app: { image: `${project.name}:build`, volumes: ["./x:/x"] } } },
  });
  await project.fails("test --connection host1", /host path .\/x cannot be mounted on host1/);
});

remoteTest(
  "hosts of one kind share the queue, separate commands find each image, and one failure stops every push",
  async () => {
    const project = webApp({ build: variants("a", "b", { tag: "bad", runs: "exit 1" }) }, { env: NO_SBOM });
    const hosts = "--connection host1 --connection host2";
    assert.match(
      (await project.ok(`build --dry-run ${hosts} --local`)).stdout,
      /build-a .* for amd64 on local or host1 or host2/,
    );
    await project.fails(`ci-run ${hosts}`, /1 of 3 failed: :bad/, /^\[a\] STEP/m);
    assert.deepEqual(await ghcr.tags(project), []);
    const [first, second] = [await viaSsh.built(project), await viaSocket.built(project)];
    assert.deepEqual([first[0], second[0], [...first, ...second].sort()], ["a", "b", ["a", "b", "bad"]]);
    await project.ok(`push --variant a,b ${hosts}`);
    assert.deepEqual(await ghcr.tags(project), ["1.2.3-a", "1.2.3-b", "a", "b"]);
  },
);

remoteTest("one command on a farm publishes a tested multi-architecture image", async () => {
  const project = multiArchApp({}, { env: NO_SBOM });
  const old = { PATH: pathWith({ podman: "echo podman version 4.3.1" }) };
  await project.fails("ci-run --farm arm", /--farm needs podman 4.9 or later, and this is 4\.3/, { env: old });
  await project.fails(
    "ci-run --connection host1,host2",
    /no host for aarch64: host1 is linux\/amd64, host2 is linux\/amd64/,
  );
  await project.fails("build --connection host3", /no connection "host3"; it has host1, host2/);
  for (const host of [viaSsh, viaSocket]) await importArchBases(host.env);
  const hasFarms = (await start(["podman", "farm", "create", "all", "host1", "host2"]).done).code === 0;
  const farm = `"--version "*) echo podman version 4.9.3 ;;
    "farm "*) echo '[{"Name":"all","Connections":["host1","host2"]}]' ;;`;
  // The lab has no ARM machine, so this has host2 say and build arm64. It also gives an older podman the farm.
  const PATH = pathWith({
    podman: `case "$1 $CONTAINER_HOST" in ${hasFarms ? "" : farm}
        "info unix"*) /usr/local/bin/podman "$@" | sed 's/"arch": "amd64"/"arch": "arm64"/' ;;
        "build unix"*) shift; exec /usr/local/bin/podman build --platform=linux/arm64 "$@" ;;
        *) exec /usr/local/bin/podman "$@" ;;
      esac`,
  });
  await project.fails("ci-run --farm nope", /no farm "nope"; it has all/, { env: { PATH } });
  await project.ok(
    "ci-run --farm all",
    /\(amd64\) building Containerfile on host1/,
    /\(aarch64\) building Containerfile on host2/,
    { env: { PATH } },
  );
  const tested = project.json("cit-result.json").results.map(({ image_id }) => `sha256:${image_id}`);
  const { manifests } = await ghcr.manifest(project, "latest");
  assert.deepEqual(manifests.map(({ platform }) => platform.architecture), ["amd64", "arm64"]);
  assert.deepEqual(
    await Promise.all(manifests.map(async ({ digest }) => (await ghcr.manifest(project, digest)).config.digest)),
    tested,
  );
});

remoteTest("what cannot work remotely is refused by name, before any work", async () => {
  const refuses = async (config, pattern, flags = "") =>
    assert.doesNotMatch((await webApp(config).fails(`ci-run --connection host2 ${flags}`, pattern)).stderr, /STEP/);
  await refuses(
    { "x-daemonless": { appjail: true } },
    /x-daemonless.appjail asks for AppJail, which cannot be driven on host2/,
  );
  await refuses({}, /--backend all asks for AppJail/, "--backend all");
  await refuses({ cit: { volumes: ["./root:/x"] } }, /host path .\/root cannot be mounted on host2/);
  await refuses({ build: variants({ tag: "a", cache_dirs: ["a:/a"] }) }, /cache_dirs, which are host paths/);
});

remoteTest("the targets of a host that is killed move to another; with none left, nothing is pushed", async () => {
  const slow = (project) =>
    project.write({ Containerfile: `${project.read("Containerfile")}RUN echo waiting; sleep 2\n` });
  for (const [number, others, code] of [[3, "--connection host2", 0], [4, "", 1]]) {
    const doomed = await startHost(number, "ssh");
    const project = slow(webApp({ build: variants("a", "b") }, { env: NO_SBOM }));
    const run = project.start(`ci-run --connection ${doomed.name} ${others}`);
    await run.says(/^(\[a\] )?waiting/m);
    await doomed.kill();
    const result = await run.done;
    assert.equal(result.code, code, result.stderr);
    assert.match(result.stderr, new RegExp(`the host ${doomed.name} has dropped out`));
    assert.deepEqual(await ghcr.tags(project), code === 0 ? ["1.2.3-a", "1.2.3-b", "a", "b"] : []);
    // The run's journal waits for a host that will not come back.
    await sh('rm -rf "$TMPDIR"/dbuild-????????????');
  }
});

remoteTest("--local builds and tests here, beside a remote host", async () => {
  const project = webApp({ build: variants("a", "b") }, { env: NO_SBOM });
  await project.ok("ci-run --local --connection host2", /:a building Containerfile/, /:b building .* on host2/);
  assert.deepEqual(await viaSocket.built(project), ["b"]);
  assert.equal(
    (await ghcr.manifest(project, "a")).config.digest,
    `sha256:${(await inspect(`ghcr.io/org/${project.name}:build-a`)).Id}`,
  );
  assert.deepEqual(await ghcr.tags(project), ["1.2.3-a", "1.2.3-b", "a", "b"]);
});
