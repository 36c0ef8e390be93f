build:
  variants:
    - tag: latest
      aliases: [stable]
    - tag: fr
      args: { GREETING: Bonjour }

cit:
  port: 8080
  health: /
  checks:
    - { http: /, contains: from dbuild }
