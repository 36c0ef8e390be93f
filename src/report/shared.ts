import { counted, shortened, unique } from "../core/text.ts";
import type { Block } from "../core/blocks.ts";

const SHOWN_GROUPS = 10;
const SHOWN_PROJECTS = 3;
const LONGEST_TEXT = 160;

/** Something that is said of one project. */
export interface Said {
  readonly project: string;
  readonly text: string;
}

/** What is said of several projects, with their names. The most common comes first, and the rest is by name. */
export function sharedBy(all: readonly Said[]): Map<string, string[]> {
  const groups = [...Map.groupBy(all, ({ text }) => text)]
    .map(([text, own]) => ({ text, projects: unique(own.map(({ project }) => project)).sort() }))
    .filter(({ projects }) => projects.length > 1)
    .sort((a, b) => b.projects.length - a.projects.length || a.text.localeCompare(b.text));
  return new Map(groups.slice(0, SHOWN_GROUPS).map(({ text, projects }) => [text, projects]));
}

/** The same for people to read, with which a command over a fleet ends. */
export function sharedBlocks(all: readonly Said[]): Block[] {
  const items = [...sharedBy(all)].map(([text, projects]) => {
    const names = projects.slice(0, SHOWN_PROJECTS).join(", ") + (projects.length > SHOWN_PROJECTS ? ", …" : "");
    return `${counted(projects.length, "project")} (${names}): ${shortened(text, LONGEST_TEXT)}`;
  });
  return items.length > 0 ? [{ text: "Several projects share these:" }, { items }] : [];
}
