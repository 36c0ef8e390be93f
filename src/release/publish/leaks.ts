import { resolve } from "node:path";
import { Failure } from "../../core/errors.ts";
import { isFile } from "../../core/files.ts";
import { SecretSearch } from "../../core/secret_search.ts";
import { findLeaks, wasSearched } from "../../inventory/leaks.ts";
import { type BuildRecord, buildRecordOf } from "../../plan/build_record.ts";
import type { BuiltImage } from "../../plan/built.ts";
import type { Plan } from "../../plan/plan.ts";
import { inputsOf } from "../../project/inputs.ts";
import { argumentSecrets, buildSecrets, runSecrets } from "../../project/secrets.ts";

const REMEDIES = [
  "List a file that the build must not copy in .containerignore.",
  "Use a secret argument only in a builder stage, and read the token with RUN --mount=type=secret,id=github_token.",
  "Delete a file with a secret in the step that writes it, since a later step leaves it in the earlier layer.",
];

/** The arguments that podman has written before the commands in a history. */
function argumentsIn(history: readonly string[]): [string, string][] {
  return history.filter((line) => /^(RUN )?\|\d+ /.test(line))
    .flatMap((line) => [...line.matchAll(/ (\w+)=(\S+)/g)].map(([, name, value]): [string, string] => [name!, value!]));
}

/** For an image of another tool, release or machine, and for a push that has other secrets than the build had. */
async function searchAgain(dir: string, built: BuiltImage, record?: BuildRecord): Promise<string[]> {
  const { target, image } = built;
  const inputs = isFile(resolve(dir, target.variant.containerfile)) ? inputsOf(dir, target) : undefined;
  // Without a record, a value came from the command line if the project's own files do not have it.
  const wasGiven = ([name, value]: [string, string]): boolean =>
    record ? !!record.given?.includes(name) : !!inputs?.parsed.declared.includes(name) &&
      ![inputs.parsed.text, inputs.args[name]].join().includes(value);
  const secrets = [
    ...argumentSecrets(argumentsIn(image.history).filter(wasGiven)),
    ...inputs ? await buildSecrets(inputs) : [],
    ...runSecrets(),
  ];
  return await findLeaks(built, { search: new SecretSearch(secrets), isInReach: secrets.length > 0, record });
}

/** Throws if an image, or a stage that would be stored with it, holds a secret. */
export async function refuseLeaks({ project }: Plan, built: BuiltImage): Promise<void> {
  const record = buildRecordOf(project.name, built.image);
  // Only the record tells what the build has found, and an image in Docker's format has none.
  const isCovered = record && (built.ms !== undefined || wasSearched(built.image));
  const leaks = record?.leaks ?? (isCovered ? [] : await searchAgain(project.dir, built, record));
  if (leaks.length === 0) return;
  throw new Failure(
    `${built.target.label} is not published, because it holds a secret: ${leaks.join(", ")}; ` +
      "keep that out of the image, and build again",
    { details: REMEDIES },
  );
}
