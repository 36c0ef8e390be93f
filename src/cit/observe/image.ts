import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { unique } from "../../core/text.ts";
import { type FileFacts, fileFactsOf } from "../../inventory/file_facts.ts";
import { SYSTEM_PROGRAM } from "../../inventory/programs.ts";
import { baseOf, buildRecordOf } from "../../plan/build_record.ts";
import type { Subject } from "../../runtime/spec.ts";
import { type Image, inspectImage } from "../../tools/podman/images.ts";

/** The paths that an image with these facts has left closed or unloadable. */
function flawsOf({ closed, unloadable }: FileFacts): string[] {
  return [...closed, ...unloadable.filter(({ isCommand }) => isCommand).map(({ path }) => path)];
}

/** An image's facts without the flaws of its base. Where that is not known, the system's programs count as the base's. */
export function withoutLeftovers(facts: FileFacts, base?: FileFacts): FileFacts {
  const known = new Set(base && flawsOf(base));
  const isOwn = (path: string): boolean => base ? !known.has(path) : !SYSTEM_PROGRAM.test(path);
  return {
    ...facts,
    closed: facts.closed.filter(isOwn),
    unloadable: facts.unloadable.map((each) => ({ ...each, isCommand: each.isCommand && isOwn(each.path) })),
  };
}

async function ownFacts({ engine, project }: Subject, image: Image): Promise<FileFacts> {
  const facts = await fileFactsOf({ engine, image });
  if (flawsOf(facts).length === 0) return facts;
  const record = buildRecordOf(project.name, image);
  const parent = record && baseOf(record);
  if (record && !parent) return facts;
  const base = parent?.id ? await inspectImage(engine, parent.id) : undefined;
  return withoutLeftovers(facts, base && await fileFactsOf({ engine, image: base }));
}

function joined(one: FileFacts, other: FileFacts): FileFacts {
  return {
    ...one,
    commands: unique([...one.commands, ...other.commands]),
    hasCaStore: one.hasCaStore || other.hasCaStore,
    linked: [...one.linked, ...other.linked],
    unloadable: [...one.unloadable, ...other.unloadable],
  };
}

/**
 * What the files of a subject's images show; undefined for a stack of others' images. A published image is asked about
 * `paths`, and keeps the flaws of its base, since any of them makes a finding old.
 */
export async function readImage(subject: Subject, published?: { paths: string[] }): Promise<FileFacts | undefined> {
  const { engine, image: own, stackImages } = subject;
  const ids = unique([...own ? [own.id] : [], ...stackImages?.values() ?? []]);
  const all = await allFinished(ids.map(async (id) => {
    const image = id === own?.id ? own : await inspectImage(engine, id);
    if (!image) throw new Failure(`the image ${id} is no longer in podman's store`);
    return published ? fileFactsOf({ engine, image }, published) : ownFacts(subject, image);
  }));
  return all.length > 0 ? all.reduce(joined) : undefined;
}
