import { GHCR, HUB, importArchBases, LAB, labTest, multiArchApp, NEEDS_CURRENT } from "../support/lab.ts";
import { expectExit, sh } from "../support/shell.ts";
import { pull } from "../support/signing.ts";

labTest("sigstore signatures are accepted with the right key, and rejected with a wrong one", async () => {
  await importArchBases();
  for (const name of ["right", "wrong"]) {
    await sh(`skopeo generate-sigstore-key --output-prefix=$LAB/${name} --passphrase-file=$LAB/passphrase`);
  }
  await sh(
    "rm /etc/containers/registries.d/*; echo 'default-docker: {use-sigstore-attachments: true}' >/etc/containers/registries.d/lab.yaml",
  );
  const project = multiArchApp({}, { env: { ...GHCR, ...HUB } });
  const signing = `--sign-by-sigstore-private-key ${LAB}/right.private --sign-passphrase-file ${LAB}/passphrase`;
  for (const arch of ["amd64", "aarch64"]) {
    await project.ok(`ci-run --arch ${arch} ${signing}`, { env: { DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  }
  await project.ok(`manifest ${signing}`);
  await project.exits(2, `push --sign-by a ${signing}`, /not both/);
  const signed = (name) => ({ type: "sigstoreSigned", keyPath: `${LAB}/${name}.pub` });
  for (const host of ["ghcr.io", "docker.io"]) {
    for (const tag of ["latest", "1.2.3", "latest-amd64", "1.2.3-aarch64"]) {
      expectExit(await pull(`${host}/org/${project.name}:${tag}`, signed("right")), 0);
    }
    expectExit(await pull(`${host}/org/${project.name}:latest`, signed("wrong")), 125, /signature/i);
  }
}, NEEDS_CURRENT);
