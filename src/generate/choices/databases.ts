// The options of a choice of the kind `database`.
import type { Project } from "../../project/project.ts";
import { DATABASE_SETTINGS, type DeclaredChoice, type ENGINES } from "../../project/schema/choices.ts";
import type { NamedService } from "../../project/schema/compose.ts";
import { DirectorBuilder, jailName, templateFor } from "../director_services.ts";
import { variableName } from "../parameters.ts";
import { toYaml } from "../quoting.ts";
import { NO_CHANGE, type Option } from "./model.ts";

type Variables = Readonly<Record<typeof DATABASE_SETTINGS[number] | "location", string>>;

const TYPE_WORDS = { sqlite: "sqlite", postgres: "postgres", mariadb: "mysql" };

/** The databases that dbuild adds to a stack. `settings` says which of the app's values each of their variables gets. */
const SERVERS = {
  postgres: {
    label: "PostgreSQL",
    image: "ghcr.io/daemonless/postgres:17",
    port: "5432",
    data: "/var/lib/postgresql/data",
    annotations: { "org.freebsd.jail.allow.sysvipc": "true" },
    settings: { POSTGRES_USER: "user", POSTGRES_PASSWORD: "password", POSTGRES_DB: "name" },
  },
  mariadb: {
    label: "MariaDB",
    image: "ghcr.io/daemonless/mariadb:11.4",
    port: "3306",
    data: "/config",
    annotations: undefined,
    settings: {
      MYSQL_USER: "user",
      MYSQL_PASSWORD: "password",
      MYSQL_DATABASE: "name",
      MYSQL_ROOT_PASSWORD: "password",
    },
  },
} as const;

/** A choice of database, in its project. */
interface Database {
  readonly project: Project;
  readonly id: string;
  readonly declared: DeclaredChoice;
}

/** The service that uses the database. */
export function clientOf({ services }: Project, { service }: DeclaredChoice): NamedService | undefined {
  return service ? services.find(({ name }) => name === service) : services[0];
}

/** The app's variable for each setting. One that the app does not take is named after the choice. */
function variablesOf({ id, declared: { env = {} } }: Database): Variables {
  const settings = [...DATABASE_SETTINGS, "location"];
  return Object.fromEntries(settings.map((key) => [key, env[key] ?? variableName(`${id}_${key}`)])) as Variables;
}

/** Those of some values that the app takes, by its variables. */
function forApp({ declared: { env = {} } }: Database, values: Option["env"]): Option["env"] {
  return Object.fromEntries(Object.entries(values).flatMap(([key, value]) => env[key] ? [[env[key], value]] : []));
}

function typeWord({ declared: { types } }: Database, engine: keyof typeof TYPE_WORDS): string {
  return types?.[engine] ?? TYPE_WORDS[engine];
}

function jailOf(database: Database, engine: keyof typeof SERVERS): Option["appjail"] {
  const { project, id, declared } = database;
  const { image, data, annotations, settings } = SERVERS[engine];
  const variables = variablesOf(database);
  const [name, template] = [`${project.name}-${engine}`, `template-${engine}.conf`];
  const env = Object.fromEntries(Object.entries(settings).map(([own, key]) => [own, `!ENV '\${${variables[key]}}'`]));
  const builder = new DirectorBuilder(project);
  const jail = builder.sidecar({ name, jail: jailName(name), image, template, env, volumes: { [id]: data } });
  return {
    director: toYaml({ services: { [name]: jail }, volumes: builder.volumes }),
    files: { [template]: templateFor(annotations) },
    hostnames: declared.env?.host ? { [name]: variables.host } : {},
  };
}

function suppliedOption(database: Database, engine: keyof typeof SERVERS): Option {
  const { project, declared } = database;
  const { label, image, port, data, annotations, settings } = SERVERS[engine];
  const variables = variablesOf(database);
  const client = clientOf(project, declared);
  const isOnHost = client?.network_mode === "host";
  const service = {
    image,
    restart: "always",
    network_mode: isOnHost ? "host" : undefined,
    annotations,
    environment: Object.entries(settings).map(([own, key]) => `${own}=\${${variables[key]}}`),
    volumes: [`\${${variables.location}}:${data}`],
  };
  const account = jailName(project.name);
  return {
    id: engine,
    label,
    ...NO_CHANGE,
    doc: `The stack runs its own ${label}, which keeps its data in a folder of its own.`,
    env: forApp(database, { type: typeWord(database, engine), host: isOnHost ? "127.0.0.1" : engine, port }),
    defaults: {
      [variables.user]: account,
      [variables.name]: account,
      [variables.location]: `{{base}}/{{stack}}/${engine}`,
    },
    secrets: [variables.password],
    services: toYaml({ [engine]: service }).replace(/^(?=.)/gm, "  "),
    depends_on: client ? { [client.name]: [engine] } : {},
    hostnames: declared.env?.host ? { [engine]: variables.host } : {},
    appjail: project.metadata.appjail?.enabled === false ? undefined : jailOf(database, engine),
  };
}

function externalOption(database: Database): Option {
  const { project, declared: { env = {}, offers = [] } } = database;
  const offered = (["postgres", "mariadb"] as const).filter((engine) => offers.includes(engine));
  const engines = offered.length > 0 ? offered : ["postgres", "mariadb"] as const;
  const account = jailName(project.name);
  const values = Object.fromEntries(engines.map((engine) => [typeWord(database, engine), SERVERS[engine].label]));
  const questions = {
    type: { label: "Type", default: typeWord(database, engines[0]!), type: "string", values },
    host: { label: "Host", default: "", type: "string" },
    port: { label: "Port", default: SERVERS[engines[0]!].port, type: "string" },
    user: { label: "User", default: account, type: "string" },
    password: { label: "Password", default: "", type: "secret" },
    name: { label: "Database name", default: account, type: "string" },
  } as const;
  const ask = DATABASE_SETTINGS.flatMap((key) => env[key] ? [{ name: env[key], ...questions[key] }] : []);
  return { id: "external", label: "Your own", ...NO_CHANGE, doc: "The app uses a database that you already run.", ask };
}

/** The option for one engine. */
export function databaseOption(database: Database, engine: typeof ENGINES[number]): Option {
  if (engine === "external") return externalOption(database);
  if (engine !== "sqlite") return suppliedOption(database, engine);
  const env = forApp(database, { type: typeWord(database, engine) });
  const doc = "The app keeps its data in a file, and needs no other service.";
  return { id: engine, label: "SQLite", ...NO_CHANGE, doc, env };
}
