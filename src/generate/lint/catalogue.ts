// The rules of the daemonless catalogue, which its reviewers rely on.
import { imageMeta } from "image-meta";
import { join } from "node:path";
import type { Problem } from "../../core/errors.ts";
import { firstFile, isFile, listDir, stat } from "../../core/files.ts";
import { excerpt, listChoices } from "../../core/text.ts";
import { readUserFile } from "../../project/decode.ts";
import type { Project } from "../../project/project.ts";
import { valueAt } from "../../project/schema/validate.ts";
import { type Rule, warning } from "./rule.ts";

const CATEGORIES = [
  ...["Automation & Comms", "Base", "Databases", "DevOps", "Media & Photos", "Media Automation", "Monitoring"],
  ...["Networking", "Productivity & Docs", "Security", "Storage & Backup"],
];
/** The catalogue's earlier names, which most repositories still have. */
const OLDER_CATEGORIES = [
  ...["Development", "Downloaders", "Infrastructure", "Media Management", "Media Servers", "Network"],
  ...["Photos & Media", "Productivity", "Utilities"],
];
const TYPES = ["app", "base", "stack", "appliance"];
const LOGOS = ["logo.svg", "logo.png", "logo-dark.svg", "logo-dark.png"].map((name) => `.daemonless/${name}`);
const LOGO_LIMITS = { bytes: 150 * 1024, narrowest: 0.6, widest: 1.667 };
const SCREENSHOT_LIMITS = { bytes: 1024 * 1024, narrowest: 0.5, widest: Infinity };

/** Where a key of the metadata stands. */
function locateMetadata({ composeFile, configFile }: Project, ...path: string[]): Problem["location"] {
  const home = [composeFile, configFile].find((file) => valueAt(file?.value, ["x-daemonless"])) ?? composeFile ??
    configFile;
  return home?.locate(["x-daemonless", ...path], path.length > 0 ? "value" : "key");
}

/** Other owners have no catalogue that needs these. */
const requiredFields: Rule = (project, { registry, repoUrl = "" }) => {
  if (![registry.prefix, repoUrl].some((address) => /\/daemonless(\/|$)/i.test(address))) return [];
  const { metadata, type, dir } = project;
  const wanted = [
    "title",
    "description",
    "category",
    "icon",
    "upstream_url",
    ...type === "stack" ? [] : ["user"] as const,
  ] as const;
  const lacking = wanted.filter((key) => !metadata[key]?.trim());
  return [
    ...lacking.length > 0 ? [`x-daemonless lacks ${lacking.join(", ")}, which the README and catalogues show`] : [],
    ...metadata.logo || firstFile(dir, LOGOS) ? [] : ["the project has no logo; dbuild logo FILE stores one"],
  ].map((message) => warning(message, locateMetadata(project)));
};

const fieldValues: Rule = (project) => {
  const { category, type, icon, part_of, description, upstream_url, cli = [], class: kind } = project.metadata;
  const isBase = kind === "base" || project.type === "base";
  const oddCommand = cli.find((name) => !/^[\w.+-]+$/.test(name) || name === "daemonless-cli");
  const faults: [key: string, fault: unknown][] = [
    [
      "category",
      category && ![...CATEGORIES, ...OLDER_CATEGORIES].includes(category) &&
      `is ${excerpt(category)}; use ${listChoices(CATEGORIES)}`,
    ],
    ["category", category === "Base" && !isBase && "is Base, which is for images of the class base"],
    ["type", type && !TYPES.includes(type) && `is ${excerpt(type)}; use ${listChoices(TYPES)}`],
    [
      "icon",
      icon && !/^:[\w-]+:$/.test(icon) && `is ${excerpt(icon)}; use a name between colons, such as ":material-note:"`,
    ],
    [
      "part_of",
      part_of && !/^[a-z0-9]+(-[a-z0-9]+)*$/.test(part_of) &&
      `is ${excerpt(part_of)}; use lower-case words with hyphens`,
    ],
    [
      "description",
      /\bdeprecated\b/i.test(description ?? "") && "says deprecated; use x-daemonless.deprecated for that",
    ],
    [
      "upstream_url",
      upstream_url?.includes("daemonless/") && "names daemonless; use the address of the app's own source",
    ],
    ["cli", oddCommand !== undefined && `lists ${excerpt(oddCommand)}; use the plain names of the app's commands`],
  ];
  return faults.filter(([, fault]) => fault).map(([key, fault]) =>
    warning(`x-daemonless.${key} ${fault}`, locateMetadata(project, key))
  );
};

const undocumentedVariables: Rule = (project) => {
  const { metadata: { docs }, services: [service], composeFile } = project;
  if (!service || docs?.manual || !valueAt(composeFile?.value, ["x-daemonless"])) return [];
  const names = Object.keys(service.environment ?? {}).filter((name) =>
    !["PUID", "PGID", "TZ"].includes(name) && !docs?.env?.[name]
  );
  const location = composeFile?.locate(["services", service.name, "environment"], "key");
  return names.length > 0 ? [warning(`x-daemonless.docs.env does not describe ${names.join(", ")}`, location)] : [];
};

function aspectOf(path: string): number | undefined {
  try {
    const { width, height } = imageMeta(Deno.readFileSync(path));
    return width && height && width / height;
  } catch {
    return undefined;
  }
}

const pictures: Rule = ({ dir }) => {
  const screenshots = listDir(join(dir, ".daemonless/screenshots")).map((name) => `.daemonless/screenshots/${name}`)
    .filter((file) => /\.(png|jpe?g|gif|webp|avif|svg)$/i.test(file));
  return [...LOGOS, ...screenshots].filter((file) => isFile(join(dir, file))).flatMap((file) => {
    const { bytes, narrowest, widest } = LOGOS.includes(file) ? LOGO_LIMITS : SCREENSHOT_LIMITS;
    if (stat(join(dir, file))!.size > bytes) {
      return [warning(`this picture is larger than ${bytes / 1024} KB`, { file })];
    }
    const aspect = aspectOf(join(dir, file)) ?? 1;
    const shape = aspect < narrowest ? "tall" : aspect > widest ? "wide" : undefined;
    return shape ? [warning(`this picture is too ${shape} for the catalogue`, { file })] : [];
  });
};

function findLine({ dir }: Project, { file, pattern }: { file: string; pattern: RegExp }): Problem["location"] {
  if (!isFile(join(dir, file))) return undefined;
  const text = readUserFile(join(dir, file), file, { anyEncoding: true }).replaceAll("\r", "");
  const at = text.search(pattern);
  return at < 0 ? undefined : { file, line: text.slice(0, at).split("\n").length };
}

const texts: Rule = (project, { registry }) => {
  const compose = project.composeFile?.file ?? "compose.yaml";
  const local = "this names an image under localhost/, which users cannot pull";
  const workflows = listDir(join(project.dir, ".github/workflows")).map((name) => `.github/workflows/${name}`);
  const otherName = new RegExp(`^ *image_name: *(?! |["']?(${RegExp.escape(project.name)}["']?\\s*(#|$)|\\$)|$)`, "mi");
  const searches = [
    {
      file: compose,
      pattern: /[ \t]$|(?<=\n\n)\n/m,
      message: "this line has trailing spaces, or repeats a blank line",
    },
    ...registry.known ? [{ file: compose, pattern: /^ *image: *["']?localhost\//m, message: local }] : [],
    ...registry.known ? [{ file: "README.md", pattern: /(?<![/\w])localhost\//, message: local }] : [],
    ...workflows.map((file) => ({
      file,
      pattern: otherName,
      message: `image_name is not ${project.name}, the image's name`,
    })),
  ];
  return searches.flatMap(({ message, ...search }) => {
    const location = findLine(project, search);
    return location ? [warning(message, location)] : [];
  });
};

/** The rules about metadata, pictures and the files that users read. */
export const CATALOGUE_RULES = [requiredFields, fieldValues, undocumentedVariables, pictures, texts];
