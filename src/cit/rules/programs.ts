// Whether the image's programs have what they need.

import { basename } from "node:path";
import { firstFew } from "../../core/text.ts";
import { buildRecordOf } from "../../plan/build_record.ts";
import { pathKey, type Rule } from "./rule.ts";

const quoted = (name: string): string => JSON.stringify(name);

export const foreignPrograms: Rule = {
  name: "foreign-programs",
  gate: "shell",
  severity: "warn",
  summary:
    "Programs on `PATH` or in `/app` are for another architecture. This is seen when root builds on this machine.",
  remedy: "Download or compile them for the architecture in FREEBSD_ARCH.",
  find({ project, image }) {
    const foreign = image && buildRecordOf(project.name, image)?.foreign?.join(", ");
    return foreign
      ? [{ message: `is an image for ${image.architecture}, but has programs for another architecture: ${foreign}` }]
      : [];
  },
};

export const unloadableProgram: Rule = {
  name: "unloadable-program",
  gate: "files",
  severity: "fail",
  summary: "A program on `PATH` lacks a shared library or its interpreter.",
  remedy: "Install the package that has the missing part, or remove the program.",
  find: ({ files }) =>
    files?.unloadable.filter(({ isCommand }) => isCommand).map(({ path, lacks }) => ({
      key: pathKey(basename(path)),
      message: `${path} cannot be loaded, because the image lacks ${firstFew(lacks.map(quoted))}`,
    })) ?? [],
};

export const lostLibrary: Rule = {
  name: "lost-library",
  gate: "files",
  severity: "fail",
  summary: "A program or a plugin no longer finds a shared library.",
  remedy: "Install the library's package again, or rebuild what needs it.",
  compareImages({ files: after }, { files: before }) {
    const need = (path: string, library: string): string => pathKey(`${path}\n${library}`);
    const found = new Set(before?.linked.flatMap(([path, libraries]) => libraries.map((name) => need(path, name))));
    // Modules for several systems may differ only in the numbers of their paths.
    for (const { path, lacks } of before?.unloadable ?? []) lacks.forEach((name) => found.delete(need(path, name)));
    return after?.unloadable.flatMap(({ path, lacks }) =>
      lacks.filter((name) => found.has(need(path, name)))
        .map((name) => ({ key: pathKey(name), message: `${path} no longer finds ${name}` }))
    ) ?? [];
  },
};

export const lostProgram: Rule = {
  name: "lost-program",
  gate: "files",
  severity: "warn",
  summary: "A program is no longer on `PATH`.",
  remedy: "Install its package again. If a template names it, run dbuild generate.",
  compareImages({ files: after }, { files: before }) {
    if (!before || !after) return [];
    const [had, has] = [new Set(before.commands), new Set(after.commands)];
    // python3.11 may become python3.12.
    const successors = new Set([...has.difference(had)].map(pathKey));
    return [...had.difference(has)].filter((name) => !successors.has(pathKey(name)))
      .map((name) => ({ key: pathKey(name), message: `this program is no longer on PATH: ${name}` }));
  },
};

export const lostCaStore: Rule = {
  name: "lost-ca-store",
  gate: "files",
  severity: "warn",
  summary: "The CA store has gone.",
  remedy: "Install ca_root_nss or FreeBSD-caroot again.",
  compareImages: ({ files: after }, { files: before }) =>
    before?.hasCaStore && after?.hasCaStore === false
      ? [{ message: "the CA store has gone, so the app cannot verify HTTPS servers" }]
      : [],
};
