import sdtlib as sdt


def test_a_system_is_indexed_by_the_names_that_it_was_asked_for():
    system = sdt.Model({"hub": sdt.RigidBody(mass=2, inertia=[3, 4, 5])}).system("hub.torque", "hub.acceleration")
    assert system["hub.acceleration", "hub.torque"].shape == (6, 3)
    assert system["hub.acceleration[4]", "hub.torque[1]"].at().D[0, 0] == 0.25
