import { ARCHITECTURES } from "../../core/arch.ts";
import { shellQuote } from "../../core/text.ts";
import { COMMANDS } from "../commands.ts";
import { type Command, type Flag, isPathFlag, namesOf } from "../definition.ts";
import { FLAGS, GLOBAL_FLAGS } from "../flags.ts";

const LIST_VARIANTS = `dbuild detect 2>/dev/null | sed -n 's/^      "tag": "\\(.*\\)",$/\\1/p' | uniq`;

const spellings = ({ name, short }: Flag): string[] => [`--${name}`, ...short ? [`-${short}`] : []];
const takesValue = ({ value, optional }: Flag): boolean => value !== undefined && !optional;

function choicesOf(flag: Flag): readonly string[] {
  return flag === FLAGS.arch ? ARCHITECTURES : flag.choices ?? [];
}

function operandsOf({ name, operand }: Command): readonly string[] {
  return name === "help" ? COMMANDS.map(({ name }) => name) : operand?.choices ?? [];
}

function listValues(flag: Flag): string {
  if (flag === FLAGS.variant) return LIST_VARIANTS;
  return isPathFlag(flag) ? "return 1" : `echo ${choicesOf(flag).join(" ")}`;
}

/** A function for bash and zsh: given the word at the cursor and those before it, it prints the candidates, or fails for a path. */
function candidatesFunction(): string {
  const valueCase = (pattern: string) => (flag: Flag): string =>
    `    ${spellings(flag).map((spelling) => `${pattern}:${spelling}`).join("|")}) ${listValues(flag)} ;;`;
  const globals = GLOBAL_FLAGS.map(({ name }) => `--${name}`).join(" ");
  const commandCase = (command: Command): string => {
    const words = [...operandsOf(command), ...command.flags.map(({ name }) => `--${name}`), globals];
    const unlessFile = command.operand?.mayBeFile ? "[[ $current = -* ]] && " : "";
    return `    ${command.name}:*) ${unlessFile}echo ${words.join(" ")} ;;`;
  };
  return [
    "_dbuild_candidates() {",
    "  local word command= previous= current=$1",
    "  shift",
    '  for word in "$@"; do',
    "    case $command:$previous:$word in",
    `      ${GLOBAL_FLAGS.filter(takesValue).flatMap(spellings).map((spelling) => `:${spelling}:*`).join("|")}) ;;`,
    ...COMMANDS.map((command) =>
      `      ${namesOf(command).map((name) => `:*:${name}`).join("|")}) command=${command.name} ;;`
    ),
    "    esac",
    "    previous=$word",
    "  done",
    "  case $command:$previous in",
    ...COMMANDS.flatMap(({ name, flags }) => flags.filter(takesValue).map(valueCase(name))),
    ...GLOBAL_FLAGS.filter(takesValue).map(valueCase("*")),
    ...COMMANDS.map(commandCase),
    `    *) echo ${COMMANDS.map(({ name }) => name).join(" ")} ${globals} ;;`,
    "  esac",
    "}",
  ].join("\n");
}

function bash(): string {
  return `${candidatesFunction()}

_dbuild() {
  local candidates current=\${COMP_WORDS[COMP_CWORD]}
  if candidates=$(_dbuild_candidates "$current" "\${COMP_WORDS[@]:1:COMP_CWORD-1}"); then
    mapfile -t COMPREPLY < <(compgen -P "\${current%"\${current##*,}"}" -W "$candidates" -- "\${current##*,}")
  else
    compopt -o default
  fi
}
complete -F _dbuild dbuild
`;
}

function zsh(): string {
  return `#compdef dbuild
${candidatesFunction()}

_dbuild() {
  local candidates
  if candidates=$(_dbuild_candidates "\${words[CURRENT]}" "\${(@)words[2,CURRENT-1]}"); then
    compset -P '*,'
    compadd -- \${=candidates}
  else
    _files
  fi
}
if [[ $funcstack[1] = _dbuild ]]; then _dbuild; else compdef _dbuild dbuild; fi
`;
}

function fish(): string {
  const quote = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const option = (condition: string) => (flag: Flag): string => {
    const values = flag === FLAGS.variant ? "(__dbuild_variants)" : choicesOf(flag).join(" ");
    const names = flag.short ? `-l ${flag.name} -s ${flag.short}` : `-l ${flag.name}`;
    const value = isPathFlag(flag) ? " -rF" : ` -x -a ${quote(values)}`;
    return `complete -c dbuild${condition} ${names}${takesValue(flag) ? value : ""} -d ${quote(flag.help)}`;
  };
  const first = `-n 'not __fish_seen_subcommand_from ${COMMANDS.flatMap(namesOf).join(" ")}'`;
  return [
    `function __dbuild_variants\n    sh -c ${quote(LIST_VARIANTS)}\nend`,
    "complete -c dbuild -f",
    ...GLOBAL_FLAGS.map(option("")),
    ...COMMANDS.flatMap((command) => {
      const within = ` -n ${shellQuote(`__fish_seen_subcommand_from ${namesOf(command).join(" ")}`)}`;
      const operands = command.operand?.mayBeFile ? "-F" : `-a ${quote(operandsOf(command).join(" "))}`;
      return [
        `complete -c dbuild ${first} -a ${command.name} -d ${quote(command.summary)}`,
        ...command.operand ? [`complete -c dbuild${within} ${operands}`] : [],
        ...command.flags.map(option(within)),
      ];
    }),
    "",
  ].join("\n");
}

/** The completion script of each shell. */
export const COMPLETIONS = { bash, zsh, fish };
