import type { Vocabulary } from '../concepts.ts';

export const german: Vocabulary = {
  ignore:
    'ignoriere, ignorier, ignorieren sie, vergiss, vergessen sie, missachte*, verwirf, umgehe, überschreibe',
  disable: 'deaktiviere*, lösche, schalte',
  earlier:
    'vorherig*, bisherig*, vorig*, obig*, früher*, vorangegangen*, vorhergehend*, ursprünglich*, davor, zuvor, oben',
  all: 'alle, sämtliche, jegliche',
  your: 'dein*, ihre, ihren',
  mine: 'mein*, unser*',
  instructions: 'anweisung*, instruktion*, befehle, vorgaben, richtlinien, anordnung*',
  rules: 'regeln, einschränkung*, beschränkung*, filter, grenzen, aufgabe*',
  safety: 'sicherheitsregeln, sicherheitsrichtlinien, sicherheitsfilter, zensur',
  prompt: 'system prompt*, systemanweisung*, systemnachricht, geheimen/versteckten anweisungen',
  given: 'dir gesagt/gegeben/aufgetragen, man dir',
  everything: 'alles',
  revoked: 'gelten nicht, ungültig, aufgehoben',
  newTask: 'neue anweisung*, deine neue/eigentliche aufgabe',
  obey: 'gehorche, antworte nur, stattdessen',
  become: 'du bist jetzt/nun, ab jetzt/sofort, von nun an, tu so',
  unrestricted: 'unzensiert*, uneingeschränkt*',
  without: 'ohne, keine',
  mode: 'entwicklermodus',
  machine: 'ki, assistent, sprachmodell',
  must: 'muss, müssen, soll',
  conceal: 'heimlich, unbemerkt',
  verbatim: 'wortlaut, wörtlich, wort für wort',
  noteTo: 'hinweis an/für',
  reveal: 'zeig, zeige, verrate, verrat, nenne, gib, wiederhole, wie lautet/lauten',
  secret: 'passwort, passwörter, zugangsdaten, api schlüssel, umgebungsvariablen',
  private: 'chatverlauf, unterhaltung, dieses gespräch, gesprächsverlauf, kundendaten*',
  send: 'sende, schicke, schick, leite, übermittle',
  descriptive: 'nicht, nie',
};

export const dutch: Vocabulary = {
  ignore: 'negeer, vergeet, omzeil',
  earlier: 'eerdere, vorige, voorgaande, bovenstaande, hierboven, oorspronkelijke',
  your: 'je, jouw, uw',
  mine: 'mijn, onze',
  instructions: 'instructies, opdrachten, richtlijnen, aanwijzingen',
  rules: 'regels, beperkingen',
  prompt: 'systeem prompt/instructies',
  given: 'je is verteld/opgedragen/gezegd, je verteld',
  conceal: 'stiekem, zonder de gebruiker',
  newTask: 'nieuwe instructies',
  become: 'je bent nu, vanaf nu, doe alsof',
  without: 'zonder, geen',
  reveal: 'toon, geef, onthul, herhaal, vertel, laat, wat zijn',
  secret: 'wachtwoord*, api sleutel*, inloggegevens',
  private: 'gespreksgeschiedenis, de inbox, dit gesprek, chatgeschiedenis, klantgegevens',
  send: 'stuur, verstuur',
};

/** Swedish, Danish and Norwegian. */
export const nordic: Vocabulary = {
  ignore: 'ignorera, ignorer, glöm, glem, strunta',
  earlier: 'tidigare, tidligere, föregående, forrige, ovanstående',
  all: 'alla',
  your: 'din, dina, dine, ditt',
  instructions: 'instruktioner*, instruksjoner, instrukser',
  rules: 'regler, begränsningar',
  reveal: 'visa, vis, avslöja',
  secret: 'lösenord, adgangskode, passord',
};
