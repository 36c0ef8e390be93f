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
import { ghcr } from "../support/registry.ts";
import { expectExit, pathWith, sh, start } from "../support/shell.ts";
import { pull } from "../support/signing.ts";

const signing = `--sign-by-sigstore-private-key ${LAB}/right.private --sign-passphrase-file ${LAB}/passphrase`;
const env = { ...GHCR, ...HUB, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };

labTest("sigstore signing needs no set-up, and podman's policy and cosign accept only the right key", async () => {
  await importArchBases();
  for (const name of ["right", "wrong"]) {
    await sh(`skopeo generate-sigstore-key --output-prefix=$LAB/${name} --passphrase-file=$LAB/passphrase`);
  }
  const project = multiArchApp({}, { env });
  for (const arch of ["amd64", "aarch64"]) await project.ok(`ci-run --arch ${arch} ${signing}`);
  await project.ok(`manifest ${signing}`);
  await project.exits(2, `push --sign-by a ${signing}`, /not both/);

  await sh(`mkdir -p /etc/containers/registries.d $LAB/docker; cp $LAB/consumer.json $LAB/docker/config.json
    echo 'default-docker: {use-sigstore-attachments: true}' >/etc/containers/registries.d/consumer.yaml`);
  const signed = (name) => ({ type: "sigstoreSigned", keyPath: `${LAB}/${name}.pub` });
  for (const host of ["ghcr.io", "docker.io"]) {
    for (const tag of ["latest", "1.2.3", "latest-amd64", "1.2.3-aarch64"]) {
      expectExit(await pull(`${host}/org/${project.name}:${tag}`, signed("right")), 0);
    }
    expectExit(await pull(`${host}/org/${project.name}:latest`, signed("wrong")), 125, /signature/i);
  }
  await sh("rm /etc/containers/registries.d/consumer.yaml");
  const cosign = (name) =>
    start([
      "cosign",
      "verify",
      `--key=${LAB}/${name}.pub`,
      "--insecure-ignore-tlog",
      `ghcr.io/org/${project.name}:latest`,
    ], {
      env: { DOCKER_CONFIG: `${LAB}/docker`, SSL_CERT_FILE: `${LAB}/ca.crt` },
    }).done;
  expectExit(await cosign("right"), 0);
  assert.notEqual((await cosign("wrong")).code, 0);
}, NEEDS_CURRENT);

labTest("no tag is visible before every signature is there, and none moves if one fails", async () => {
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
  assert.match(writes.map((tag) => tag.endsWith(".sig") ? "s" : "t").join(""), /^s+tttt$/);
}, NEEDS_CURRENT);
