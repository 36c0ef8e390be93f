import type { Block } from "../core/blocks.ts";
import { formatSize, shortDigest, timestamp } from "../core/text.ts";
import type { HistoryEntry } from "../registry/schemas.ts";
import type { ImageHistory } from "../release/published.ts";
import { markup } from "./markup.ts";

function nameOf({ image, arch }: Pick<ImageHistory, "image" | "arch">): string {
  return arch === "amd64" ? image : `${image} (${arch})`;
}

function newestFirst(histories: readonly ImageHistory[]): (HistoryEntry & Omit<ImageHistory, "releases">)[] {
  return histories.flatMap(({ releases, ...owner }) => releases.map((release) => ({ ...owner, ...release })))
    .sort((a, b) => b.time.localeCompare(a.time));
}

/** A release's version, and whether it was withdrawn. */
export function versionText({ version = "no version", withdrawn }: HistoryEntry): string {
  return withdrawn ? `${version} (withdrawn)` : version;
}

/** The releases of all images in one table, for people. */
export function historyBlocks(histories: readonly ImageHistory[]): Block[] {
  const rows = newestFirst(histories).map((release) => [
    release.time,
    nameOf(release),
    versionText(release),
    shortDigest(release.digest),
    release.revision?.slice(0, 12) ?? "",
    release.reason,
    release.changes,
    release.download === undefined ? "" : formatSize(release.download),
  ]);
  return [{ table: [["Time", "Image", "Version", "Digest", "Revision", "Reason", "Changes", "Download"], ...rows] }];
}

/** The same for programs. */
export function historyJson(histories: readonly ImageHistory[]): object {
  return {
    images: histories.map(({ releases, ...owner }) => ({
      ...owner,
      releases: releases.map((
        { version = null, digest, time, revision = null, reason, changes, withdrawn = false, download },
      ) => (
        { version, digest, time, revision, reason, changes, withdrawn, download_bytes: download }
      )),
    })),
  };
}

/** The same as an Atom feed. */
export function historyAtom(histories: readonly ImageHistory[]): string {
  const releases = newestFirst(histories);
  const id = (...parts: string[]): string => `urn:dbuild:${parts.map(encodeURIComponent).join(":")}`;
  const registry = histories[0]?.image.replace(/\/[^/]*$/, "") ?? "";
  const entries = releases.map((release) =>
    markup`<entry>
<id>${id(release.image, release.arch, release.digest, release.time)}</id>
<title>${nameOf(release)} ${versionText(release)}</title>
<updated>${release.time}</updated>
<content type="text">${
      [`Reason: ${release.reason}`, release.changes && `Changes: ${release.changes}`, release.digest].filter(Boolean)
        .join("\n")
    }</content>
</entry>\n`
  );
  return markup`<?xml version="1.0" encoding="utf-8"?>
<feed xmlns="http://www.w3.org/2005/Atom">
<id>${id(registry)}</id>
<title>Releases of ${registry}</title>
<author><name>${registry}</name></author>
<updated>${releases[0]?.time ?? timestamp()}</updated>
${entries}</feed>\n`.text;
}
