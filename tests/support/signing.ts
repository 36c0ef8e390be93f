import { LAB } from "./lab.ts";
import { sh, start } from "./shell.ts";

await sh(`cd $LAB; echo 'open sesame' >passphrase; echo wrong >wrong-passphrase
  echo lab-ghcr-token | skopeo login --authfile consumer.json -u lab-user --password-stdin ghcr.io
  echo lab-hub-token | skopeo login --authfile consumer.json -u lab-hub --password-stdin docker.io`);

/** Pulls an image as a consumer does whose policy has this one requirement. */
export function pull(reference, requirement, flags = []) {
  Deno.writeTextFileSync(`${LAB}/policy.json`, JSON.stringify({ default: [requirement] }));
  return start([
    "podman",
    "pull",
    "-q",
    `--signature-policy=${LAB}/policy.json`,
    `--authfile=${LAB}/consumer.json`,
    ...flags,
    reference,
  ]).done;
}
