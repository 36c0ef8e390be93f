import assert from "node:assert/strict";
import {
  GHCR,
  HUB,
  importArchBases,
  LAB,
  labTest,
  multiArchApp,
  NEEDS_CURRENT,
  variants,
  webApp,
} from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { faultyRegistry, ghcr } from "../support/registry.ts";
import { expectExit, pathWith, ROOT, sh, start } from "../support/shell.ts";
import { pull } from "../support/signing.ts";

const signing = `--sign-by-sigstore-private-key ${LAB}/right.private --sign-passphrase-file ${LAB}/passphrase`;
const env = { ...GHCR, ...HUB, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };

const cosign = (key, ...args) =>
  start(["cosign", ...args, `--key=${LAB}/${key}.pub`, "--insecure-ignore-tlog"], {
    env: { DOCKER_CONFIG: `${LAB}/docker`, SSL_CERT_FILE: `${LAB}/ca.crt` },
  }).done;
const attests = (type, reference, ...flags) =>
  cosign("right", "verify-attestation", `--type=${type}`, ...flags, reference);

let published;

/** Makes the keys, and publishes a signed list with its documents. */
function signedList() {
  return published ??= (async () => {
    await importArchBases();
    for (const name of ["right", "wrong"]) {
      await sh(`skopeo generate-sigstore-key --output-prefix=$LAB/${name} --passphrase-file=$LAB/passphrase`);
    }
    await sh(
      `mkdir $LAB/docker; sed 's,"docker.io","https://index.docker.io/v1/",' $LAB/consumer.json >$LAB/docker/config.json`,
    );
    const project = multiArchApp({}, { env: { ...GHCR, ...HUB } });
    for (const arch of ["amd64", "aarch64"]) await project.ok(`ci-run --attach --arch ${arch} ${signing}`);
    return project;
  })();
}

labTest("sigstore signing needs no set-up, and podman's policy and cosign accept only the right key", async () => {
  const project = await signedList();
  await project.ok(`manifest ${signing}`);
  await project.exits(2, `push --sign-by a ${signing}`, /not both/);

  await sh(
    `mkdir -p /etc/containers/registries.d
    echo 'default-docker: {use-sigstore-attachments: true}' >/etc/containers/registries.d/consumer.yaml`,
  );
  const signed = (name) => ({ type: "sigstoreSigned", keyPath: `${LAB}/${name}.pub` });
  for (const host of ["ghcr.io", "docker.io"]) {
    for (const tag of ["latest", "1.2.3", "latest-amd64", "1.2.3-aarch64"]) {
      expectExit(await pull(`${host}/org/${project.name}:${tag}`, signed("right")), 0);
    }
    expectExit(await pull(`${host}/org/${project.name}:latest`, signed("wrong")), 125, /signature/i);
  }
  await sh("rm /etc/containers/registries.d/consumer.yaml");
  const reference = `ghcr.io/org/${project.name}:latest`;
  expectExit(await cosign("right", "verify", reference), 0);
  assert.notEqual((await cosign("wrong", "verify", reference)).code, 0);
}, NEEDS_CURRENT);

labTest("no tag is visible before every signature is there, and none moves if one fails", async () => {
  await signedList();
  const project = webApp({ build: variants("latest", "pkg") }, { env });
  const PATH = pathWith({
    skopeo:
      'case "$*" in *--sign-identity=*:1.2.3-pkg*) echo key lost >&2; exit 1 ;; esac; exec /usr/local/bin/skopeo "$@"',
  });
  await project.fails(`ci-run ${signing}`, /cannot sign .*:1.2.3-pkg/, /no tag has moved/, { env: { PATH } });
  assert.deepEqual((await ghcr.tags(project)).filter((tag) => !tag.endsWith(".sig")), []);
  await project.ok(`push ${signing}`);
  const writes = ghcr.requests(project).flatMap((line) =>
    /"PUT \S+\/manifests\/(?!sha256:)(\S+)/.exec(line)?.[1] ?? []
  );
  assert.match(writes.map((tag) => tag.startsWith("sha256-") ? "s" : "t").join(""), /^s+tttt$/);
}, NEEDS_CURRENT);

labTest("cosign accepts both documents on lists and on the mirror, and a policy can require passed tests", async () => {
  const project = await signedList();
  const [policy] = /^predicate: .*$/m.exec(Deno.readTextFileSync(`${ROOT}/docs/reference/signing.md`));
  const passed = `--policy=${project.write({ "passed.cue": policy }).path("passed.cue")}`;
  for (const reference of [`ghcr.io/org/${project.name}:latest-amd64`, `docker.io/org/${project.name}:latest`]) {
    expectExit(await cosign("right", "verify", reference), 0);
    expectExit(await attests("cyclonedx", reference), 0);
    expectExit(await attests("slsaprovenance1", reference, passed), 0);
  }
  await project.write({ "root/new": "" }).ok(`ci-run --attach ${signing}`, { env });
  expectExit(await attests("slsaprovenance1", `ghcr.io/org/${project.name}:latest-amd64`, passed), 1, /untested/);
}, NEEDS_CURRENT);

labTest("cosign's key signs from the environment, and no run without it replaces the image", async () => {
  const config = { publish: { public_key: "cosign.pub" } };
  const project = webApp(config, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" } });
  await sh(`cd $LAB; COSIGN_PASSWORD= cosign generate-key-pair --output-key-prefix=setting`);
  const [pub, key] = ["pub", "key"].map((ending) => Deno.readTextFileSync(`${LAB}/setting.${ending}`));
  await project.write({ "cosign.pub": pub }).fails("ci-run", /no private key/);
  await project.ok("ci-run", { env: { DBUILD_SIGNING_KEY: key.trim().replaceAll("\n", "\r\n") } });
  await project.ok("outdated --check");
  await sh(`mkdir -p $LAB/setting; cp $LAB/consumer.json $LAB/setting/config.json
    DOCKER_CONFIG=$LAB/setting SSL_CERT_FILE=$LAB/ca.crt \
      cosign verify --key=$LAB/setting.pub --insecure-ignore-tlog ghcr.io/org/${project.name}:latest`);

  const digests = await ghcr.digests(project);
  await project.write({ [CONFIG]: {}, "root/new": "" }).fails("--push", /no signature for latest/);
  // Only podman reaches an insecure registry where skopeo is missing.
  const registry = await faultyRegistry(() => undefined);
  await sh(`echo lab-ghcr-token | podman login -u lab-user --password-stdin ${registry.split("/")[0]}`);
  const alone = { DBUILD_REGISTRY: registry, GITHUB_TOKEN: "", PATH: pathWith({}, { without: ["skopeo"] }) };
  await project.fails("--push", /holds signatures/, { env: alone });
  await project.write({ [CONFIG]: { build: { name: "never-signed" } } }).ok("--push", { env: alone });
  assert.deepEqual(await ghcr.digests(project), digests);
}, NEEDS_CURRENT);
